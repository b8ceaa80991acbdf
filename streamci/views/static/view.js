// One stream or analysis: the verdict, the table, and the charts of the chosen interval.

"use strict";

const UNFOLLOWED = "The history follows 12 intervals; a --target of its own puts this one among them.";
const UNFOLLOWED_SCENARIO = "The history follows 12 intervals, and this one is not among them.";
const NO_CHARTS = "This file has charts for 100 intervals, and this one is not among them.";

const note = (text) => element("p", { class: "note" }, text);

// Fills a node with charts, two abreast where there is room, and anew only if their data change.
function layOut(node, drawers, data, remark) {
  const full = node.clientWidth;
  const isPaired = full >= 760 && drawers.length > 1;
  const width = isPaired ? Math.floor(full / 2) - 12 : full;
  node.classList.toggle("paired", isPaired);
  refill(node, [width, data], () => [...drawers.map((draw) => draw(width)), remark && note(remark)]);
}

class View {
  // `fetchCharts` takes an interval's name, and gives its charts, or null if the source has none.
  constructor(root, stream, fetchCharts) {
    Object.assign(this, { stream, fetchCharts });
    this.table = new Table((name, isPassing) => this.choose(name, isPassing));
    this.changes = element("section", { class: "changes", "aria-label": "Changes" });
    this.verdict = element("section", { class: "verdict", "aria-label": "Verdict" });
    this.tabs = element("div", { class: "tabs" });
    this.notes = element("div", { class: "notes" });
    this.about = element("div");
    this.figures = element("div", { class: "figures" });
    this.details = element("section", { "aria-label": "The chosen interval" }, this.about, this.figures);
    this.panels = element("div", { class: "figures" });
    this.scenarios = element("section", { class: "scenarios", "aria-label": "Scenarios" }, this.panels);
    const tools = element("div", { class: "tools" }, this.tabs, this.table.tally, this.table.search);
    const intervals = element("section", { "aria-label": "Intervals" }, tools, this.table.node, this.notes);
    root.replaceChildren(this.verdict, this.scenarios, intervals, this.details, this.changes);
    new ResizeObserver(() => requestAnimationFrame(() => this.drawFigures())).observe(this.figures);
    new ResizeObserver(() => requestAnimationFrame(() => this.drawScenarios())).observe(this.panels);
  }

  // `wanted` is the interval that the address names. Without one, the worst at first sight stays.
  show(data, wanted) {
    this.data = data;
    if (wanted || this.wanted) this.chosen = wanted;
    this.wanted = wanted;
    document.title = `${data.alarm ? "Stale" : data.verdict.headline} · ${data.title} · streamci`;
    this.drawVerdict();
    this.drawChanges();
    this.draw();
  }

  choose(name, isPassing = false) {
    this.chosen = this.wanted = name;
    remember(this.stream, name, isPassing);
    this.draw();
    this.loadCharts();
  }

  async loadCharts() {
    const name = this.chosen;
    // After a failure the charts stay as they are, and the caller is told to ask again.
    const charts = name && (await this.fetchCharts(name).catch(() => undefined));
    if (name !== this.chosen || charts === undefined) return !name;
    this.loaded = { name, charts };
    this.drawFigures();
    return true;
  }

  drawVerdict() {
    const { title, kind, alarm, verdict } = this.data;
    const { headline, style, holder, reason, progress, facts, problems, causes, claims } = verdict;
    this.verdict.dataset.style = alarm ? "alarm" : style;
    const culprit = holder && element("button", { class: "link" }, holder);
    if (culprit) culprit.onclick = () => this.choose(holder);
    if (!this.verdict.children.length) this.verdict.append(...["h2", "div", "p", "div", "ul"].map((tag) => element(tag)));
    const [heading, line, pace, reasons, list] = this.verdict.children;
    refill(heading, [title, kind], () => [title, element("span", { class: "aside" }, kind)]);
    refill(line, [alarm, headline, holder, reason, progress === null], () => [
      alarm && element("p", { class: "alarm", role: "alert" }, alarm),
      element(
        "p",
        { class: "line" },
        element("strong", {}, headline),
        element("span", {}, ...(holder ? ["held up by ", culprit, ": "] : []), reason),
        // The table is newer, and its widths may differ from those in the reason.
        progress !== null && element("span", { class: "aside" }, "at the last look"),
      ),
    ]);
    pace.className = "facts";
    refill(pace, [progress, facts, problems], () => [
      progress !== null && element("progress", { value: progress, "aria-label": "Progress" }),
      progress !== null && element("b", {}, `${Math.floor(100 * progress)}%`),
      ...facts.map((fact) => element("span", {}, fact)),
      ...problems.map((problem) => badge("unreliable", problem)),
    ]);
    refill(reasons, causes, () => causes.map((text) => element("p", { class: "note unreliable cause" }, text)));
    list.className = "claims";
    refill(list, claims, () =>
      claims.map(([state, claim, why]) =>
        element("li", {}, badge(state, state), element("b", {}, claim), why),
      ),
    );
  }

  drawChanges() {
    const { changes } = this.data;
    this.changes.hidden = !changes.length;
    refill(this.changes, changes, () => [
      element("h3", {}, "Changes"),
      ...changes.map(([when, what, replaced]) =>
        element("p", {}, element("span", { class: "aside" }, when), what, element("span", { class: "aside" }, replaced)),
      ),
    ]);
  }

  draw() {
    const { tables } = this.data;
    const table = tables.find(({ label }) => label === this.label) ?? tables[0];
    this.rows = table.rows;
    this.row = table.rows.find(({ name }) => name === this.chosen) ?? table.rows[0];
    this.chosen = this.row?.name;
    this.drawTabs(tables, table);
    this.table.show(table, this.chosen);
    // The stream's notes are those of its latest report, also beside the final intervals.
    const moment = table === tables.at(-1) ? "" : `${tables.at(-1).caption}: `;
    const remarks = [...table.remarks, ...this.data.notes.map((text) => moment + text)];
    refill(this.notes, remarks, () => remarks.map(note));
    this.drawScenarios();
    this.details.hidden = !this.row;
    if (!this.row) return;
    const { name, texts, status, level, method, notes, scenario } = this.row;
    refill(this.about, [this.row, table.label], () => [
      element(
        "h3",
        {},
        element("span", {}, name),
        element("span", { class: "value" }, `${texts[0]} [${texts[1]}, ${texts[2]}]`),
        badge(status, status),
        element("span", { class: "aside", title: `method: ${method}` }, `${scenario?.moment ?? table.label}, ${level} confidence`),
      ),
      scenario?.outcome && element("p", { class: "note" }, badge(scenario.style, scenario.outcome), ` ${scenario.reason}`),
      ...notes.map((text) => element("p", { class: `note ${status}` }, text)),
    ]);
    this.drawFigures();
  }

  drawTabs(tables, current) {
    refill(this.tabs, tables.map(({ label }) => label), () =>
      tables.map(({ label }) => {
        const tab = element(tables.length > 1 ? "button" : "span", { "data-label": label });
        tab.onclick = () => {
          this.label = label;
          this.draw();
        };
        return tab;
      }),
    );
    tables.forEach(({ label, caption }, at) => {
      const tab = this.tabs.children[at];
      if (tables.length > 1) tab.ariaPressed = label === current.label;
      refill(tab, caption, () => [element("b", {}, label), ` ${caption}`]);
    });
  }

  drawScenarios() {
    const scenarios = this.data?.scenarios;
    this.scenarios.hidden = !scenarios?.panels.length;
    if (this.scenarios.hidden || !this.panels.clientWidth) return;
    const [drawers, remark] = scenarioPanels(scenarios, this.rows, this.row, (name) => this.choose(name));
    layOut(this.panels, drawers, [scenarios, this.rows, this.chosen], remark);
  }

  drawFigures() {
    if (!this.row || !this.figures.clientWidth) return;
    const isLoaded = this.loaded?.name === this.chosen;
    // The last charts stay, greyed, until the next arrive, so that the page does not jump.
    this.figures.ariaBusy = !isLoaded;
    if (!isLoaded) return;
    const { course, trace, followed } = this.loaded.charts ?? {};
    const compared = this.rows.filter(({ axis, numbers }) => axis && numbers[0] !== null);
    const axes = [...new Map(compared.map(({ axis }) => [axis.title, axis])).values()];
    const groups = axes
      .map((axis) => [axis, compared.filter((row) => row.axis.title === axis.title)])
      .filter(([axis, rows]) => rows.length > 1 || axis.null !== null);
    const drawers = [
      ...groups.map(([axis, rows]) => (width) =>
        sideBySide(axis, rows, this.chosen, width, (name) => this.choose(name)),
      ),
      course && ((width) => courseChart(course, width)),
      trace && ((width) => traceChart(trace, width)),
    ].filter(Boolean);
    const unfollowed = this.data.scenarios ? UNFOLLOWED_SCENARIO : UNFOLLOWED;
    layOut(this.figures, drawers, [this.loaded, groups], !followed && (this.loaded.charts ? unfollowed : NO_CHARTS));
  }
}
