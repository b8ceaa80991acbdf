// Keeps the list of streams and the view of the chosen one up to date.

"use strict";

const REFRESH_MS = 1000;
const PATIENCE_MS = 8000;
const [list, main, alarm, missing] = ["streams", "view", "alarm", "missing"].map((id) => document.getElementById(id));
let open = null;
let lastUpdate = null;
let wake = () => {};

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { name: "Refused" });
  await released;
  return body;
}

function showList(cards, current) {
  list.hidden = cards.every((card) => card.stream === current);
  const names = cards.map((card) => card.stream);
  refill(list, names, () => names.map((name) => element("a", { href: linkTo(name), "data-stream": name })));
  cards.forEach(({ stream, state, headline, style, progress, n, doubtful, scenarios }, at) => {
    const link = list.children[at];
    link.ariaCurrent = stream === current ? "page" : null;
    if (stream === current && open?.stream !== current) link.scrollIntoView({ block: "nearest" });
    link.dataset.style = state === "live" ? style : "alarm";
    const share = style === "continue" && progress !== null ? `, ${Math.floor(100 * progress)}%` : "";
    const text = { stale: "Stale", failed: "Set aside" }[state] ?? headline + share;
    const done = scenarios?.total && style !== "none" ? `, ${count(scenarios.done)} of ${count(scenarios.total)} done` : "";
    const size = `n = ${count(n)}${done}${doubtful ? `, ${count(doubtful)} not ok` : ""}`;
    refill(link, [text, size], () => [
      element("b", {}, stream),
      element("strong", {}, text),
      element("span", { class: "aside" }, size),
    ]);
  });
}

async function showStream(card) {
  const path = encodeURIComponent(card.stream);
  // A long table is fetched only when something in it may have changed.
  const version = JSON.stringify({ ...card, checkpoint_age: card.state !== "live" && card.checkpoint_age });
  // A stream that was deleted and made again has the same name, and nothing else in common.
  const isOpen = open?.stream === card.stream && open.incarnation === card.incarnation;
  const data = isOpen && open.version === version ? open.view.data : await get(`page/view/${path}`);
  if (!isOpen) {
    const charts = (interval) => get(`page/chart/${path}?${new URLSearchParams({ interval })}`);
    open = { stream: card.stream, incarnation: card.incarnation, view: new View(main, card.stream, charts) };
  }
  open.version = version;
  open.view.show(data, addressed().interval);
  main.hidden = false;
  // Not awaited, since a busy stream's trace may be slow and the numbers should not wait for it.
  const shown = open;
  const moment = JSON.stringify([card.n, data.changes.length, shown.view.chosen]);
  if (shown.charted === moment || shown.isLoading) return;
  shown.isLoading = true;
  shown.view.loadCharts().then((isDone) => {
    Object.assign(shown, { isLoading: false, charted: isDone ? moment : null });
  });
}

function showAbsence(wanted) {
  open = null;
  main.hidden = true;
  main.replaceChildren();
  refill(missing, wanted, () => [
    element("h2", {}, `There is no stream ${wanted}`),
    element("p", {}, "It has been deleted, or is not created yet, or the link is mistyped."),
  ]);
  document.title = wanted ? `Not there · ${wanted} · streamci` : "streamci";
}

async function refresh() {
  try {
    const { cards } = await get("page/cards");
    // Once a stream is on show, its deletion must not put another in its place.
    if (!addressed().stream && cards.length) remember(cards[0].stream, null, true);
    const wanted = addressed().stream;
    const card = cards.find(({ stream }) => stream === wanted);
    showList(cards, wanted);
    document.getElementById("empty").hidden = cards.length > 0;
    missing.hidden = Boolean(card) || !wanted;
    // The last stream's verdict must not stand under this one's address, even if loading fails.
    if (!card || open?.stream !== wanted) main.hidden = true;
    if (card) await showStream(card);
    else showAbsence(wanted);
    lastUpdate = new Date().toLocaleTimeString();
    document.getElementById("updated").textContent = `updated ${lastUpdate}`;
    alarm.hidden = true;
  } catch (error) {
    const cause = error.name === "Refused" ? error.message : "the daemon does not answer";
    alarm.textContent = `STALE: ${cause}.${lastUpdate ? ` These numbers are from ${lastUpdate}.` : ""}`;
    alarm.hidden = false;
    main.hidden ||= open?.stream !== addressed().stream;
    document.title = ["Stale", addressed().stream, "streamci"].filter(Boolean).join(" · ");
  }
  document.body.classList.toggle("gone", !alarm.hidden);
}

async function keepRefreshing() {
  for (;;) {
    const changed = new Promise((resolve) => (wake = resolve));
    await refresh();
    setTimeout(wake, REFRESH_MS);
    await changed;
  }
}

// The token has become a cookie, and should not stay in the address bar.
history.replaceState(null, "", location.pathname + location.hash);
addEventListener("hashchange", () => wake());
keepRefreshing();
