// Keeps the list of streams and the view of the chosen one up to date.

"use strict";

const REFRESH_MS = 1000;
const PATIENCE_MS = 8000;
const [list, main, alarm] = ["streams", "view", "alarm"].map((id) => document.getElementById(id));
let open = null;
let lastUpdate = null;
let wake = () => {};

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { name: "Refused" });
  return body;
}

const linkTo = (name) => `#${encodeURIComponent(name)}`;

function showList(cards, current) {
  list.hidden = cards.length < 2;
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
  const isOpen = open?.stream === card.stream;
  if (!isOpen || open.version !== version) {
    const data = await get(`page/view/${path}`);
    const charts = (interval) => get(`page/chart/${path}?${new URLSearchParams({ interval })}`);
    if (!isOpen) open = { stream: card.stream, view: new View(main, charts) };
    open.version = version;
    open.view.show(data);
  }
  // Not awaited, since a busy stream's trace may be slow and the numbers should not wait for it.
  const shown = open;
  if (shown.charted === card.n || shown.isLoading) return;
  shown.isLoading = true;
  shown.view.loadCharts().then((isDone) => {
    Object.assign(shown, { isLoading: false, charted: isDone ? card.n : null });
  });
}

async function refresh() {
  try {
    const { cards } = await get("page/cards");
    const named = (name) => cards.find((card) => linkTo(card.stream) === name);
    const card = named(location.hash) ?? named(open && linkTo(open.stream)) ?? cards[0];
    showList(cards, card?.stream);
    document.getElementById("empty").hidden = Boolean(card);
    main.hidden = !card;
    if (card) await showStream(card);
    lastUpdate = new Date().toLocaleTimeString();
    document.getElementById("updated").textContent = `updated ${lastUpdate}`;
    alarm.hidden = true;
  } catch (error) {
    const cause = error.name === "Refused" ? error.message : "the daemon does not answer";
    alarm.textContent = `STALE: ${cause}.${lastUpdate ? ` These numbers are from ${lastUpdate}.` : ""}`;
    alarm.hidden = false;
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
