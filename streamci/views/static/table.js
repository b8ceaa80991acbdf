// The table of intervals. It sorts and searches all rows, but puts only a page of them on show.

"use strict";

const PAGE_ROWS = 100;
const STATUSES = ["unreliable", "insufficient", "ok"];
const MOVES = { ArrowDown: 1, ArrowUp: -1, PageDown: 8, PageUp: -8, Home: -Infinity, End: Infinity };
// The estimate and the bounds. A phone has no room for the figures that follow them.
const MAIN_FIGURES = 3;
const byName = new Intl.Collator("en", { numeric: true });

const spare = (at) => (at < MAIN_FIGURES ? {} : { class: "spare" });

class Table {
  constructor(choose) {
    this.choose = choose;
    this.limit = PAGE_ROWS;
    this.order = null;
    this.search = element("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
    this.search.oninput = () => this.reorder(this.order);
    this.head = element("tr");
    this.body = element("tbody");
    this.body.onkeydown = (event) => this.move(event);
    this.more = element("button", { class: "more" });
    this.more.onclick = () => {
      this.limit += PAGE_ROWS;
      this.draw();
    };
    this.tally = element("span", { class: "aside", role: "status" });
    const table = element("table", {}, element("thead", {}, this.head), this.body);
    this.node = element("div", { class: "scroll" }, table, this.more);
  }

  show({ headers, rows }, chosen) {
    Object.assign(this, { headers, rows, chosen, hasDecisions: Boolean(rows[0]?.scenario?.outcome) });
    this.search.hidden = rows.length <= 6 && !this.search.value;
    this.node.hidden = !rows.length;
    this.node.classList.toggle("two-lines", this.hasDecisions);
    this.draw();
  }

  reorder(order) {
    Object.assign(this, { order, limit: PAGE_ROWS });
    this.node.scrollTop = 0;
    this.draw();
  }

  // A header sorts up, then down, and then the worst are first again.
  sortBy(header) {
    const sign = this.order?.header === header ? this.order.sign : 0;
    this.reorder(sign < 0 ? null : { header, sign: sign ? -1 : 1 });
  }

  matching() {
    const words = this.search.value.toLowerCase().split(/\s+/);
    const found = this.rows.filter(({ name, status, scenario }) =>
      words.every(
        (word) => name.toLowerCase().includes(word) || [status, ...(scenario?.outcome.split(/\W+/) ?? [])].includes(word),
      ),
    );
    if (!this.order) return found;
    const { header, sign } = this.order;
    const text = { name: (row) => row.name, decision: (row) => row.scenario?.outcome }[header];
    if (text) return found.sort((a, b) => sign * byName.compare(text(a), text(b)));
    const column = this.headers.indexOf(header);
    const key = (row) => (header === "status" ? STATUSES.indexOf(row.status) : row.numbers[column]);
    return found.sort((a, b) => (key(a) === null) - (key(b) === null) || sign * (key(a) - key(b)));
  }

  draw() {
    const found = (this.found = this.matching());
    const shown = found.slice(0, this.limit);
    this.drawHead();
    const hadFocus = this.body.contains(document.activeElement);
    // One row takes the Tab key, and the arrow keys move on from it.
    const entry = shown.find((row) => row.name === this.chosen) ?? shown[0];
    refill(this.body, [shown, this.chosen], () => shown.map((row) => this.row(row, row === entry)));
    if (hadFocus) this.body.querySelector("[tabindex='0']")?.focus({ preventScroll: true });
    this.more.hidden = shown.length === found.length;
    this.more.textContent = `Show more (${count(found.length - shown.length)} left)`;
    const some = found.length < this.rows.length ? `${count(found.length)} of ` : "";
    const order = this.order ? `by ${this.order.header}` : "worst first";
    const tally = this.rows.length > 1 ? `${some}${count(this.rows.length)} intervals, ${order}` : "";
    refill(this.tally, tally, () => [tally]);
  }

  drawHead() {
    const headers = ["name", ...this.headers, "status", ...(this.hasDecisions ? ["decision"] : [])];
    refill(this.head, headers, () =>
      headers.map((header) => {
        const button = element("button", {}, header);
        button.onclick = () => this.sortBy(header);
        return element("th", { scope: "col", ...spare(this.headers.indexOf(header)) }, button);
      }),
    );
    headers.forEach((header, at) => {
      const sign = this.order?.header === header ? this.order.sign : 0;
      this.head.children[at].ariaSort = ["descending", "none", "ascending"][sign + 1];
    });
  }

  row({ name, texts, status, scenario }, isEntry) {
    const pressed = name === this.chosen;
    const button = element("button", { tabindex: isEntry ? 0 : -1, "aria-pressed": pressed }, name);
    const row = element(
      "tr",
      { class: pressed ? "chosen" : "" },
      element("td", {}, button),
      ...texts.map((text, at) => element("td", spare(at), text)),
      element("td", {}, badge(status, status)),
      this.hasDecisions && element("td", {}, badge(scenario.style, scenario.outcome)),
    );
    row.onclick = () => this.choose(name);
    return row;
  }

  move(event) {
    if (!(event.key in MOVES)) return;
    event.preventDefault();
    const from = event.target.closest("tr").sectionRowIndex;
    const to = Math.max(0, Math.min(this.found.length - 1, from + MOVES[event.key]));
    this.limit = Math.max(this.limit, to + 1);
    this.choose(this.found[to].name, true);
    this.body.children[to].scrollIntoView({ block: "nearest" });
  }
}
