// Keeps a card for each stream up to date. All numbers arrive as text, rounded by the code that
// serves the terminal, and everything from the server goes into the page as text only.

import { drawChart } from "./chart.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 5000;
const cards = new Map();
let lastUpdate = null;

function element(tag, className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { name: "Refused" });
  return body;
}

class Card {
  constructor(name) {
    this.name = name;
    this.text = element("div");
    this.pace = element("p", "pace");
    this.chart = element("div");
    this.node = element("section", "", this.text, this.pace, this.chart);
    this.node.dataset.stream = name;
    this.interval = "";
  }

  show(data) {
    this.n = data.n;
    this.node.dataset.state = data.state;
    // Left alone while nothing changes, so that a selection or the focus survives.
    const content = JSON.stringify(data.blocks);
    if (content !== this.content) {
      this.content = content;
      this.text.replaceChildren(...data.blocks.map((block) => this.block(block)));
    }
    const bar = data.progress === null ? [] : [element("progress")];
    bar.forEach((node) => (node.value = data.progress));
    this.pace.replaceChildren(...bar, data.pace);
  }

  block({ text, style, rows, headers }) {
    if (!rows.length) return element(style === "title" ? "h2" : "p", style, text);
    const body = rows.map(([name, ...cells]) => {
      const choose = element("button", "", name);
      choose.onclick = () => {
        this.interval = name;
        this.draw();
      };
      const status = cells.pop();
      const rest = cells.map((cell) => element("td", "", cell));
      return element("tr", "", element("td", "", choose), ...rest, element("td", status, status));
    });
    const head = element("tr", "", ...headers.map((header) => element("th", "", header)));
    return element("table", "", head, ...body);
  }

  async draw() {
    const { top, bottom } = this.node.getBoundingClientRect();
    const wanted = `${this.n} ${this.interval}`;
    if (wanted === this.drawn || bottom < -innerHeight || top > 2 * innerHeight) return;
    const query = new URLSearchParams({ interval: this.interval });
    const data = await get(`page/chart/${encodeURIComponent(this.name)}?${query}`).catch(() => null);
    if (!data) return;
    this.drawn = wanted;
    this.chart.replaceChildren(...(data.rows.length ? [drawChart(data)] : []));
  }
}

function showStreams({ cards: streams }) {
  const names = streams.map((data) => data.stream);
  const changed = names.join() !== [...cards.keys()].join();
  const kept = names.map((name) => cards.get(name) ?? new Card(name));
  cards.clear();
  kept.forEach((card, index) => {
    cards.set(card.name, card);
    card.show(streams[index]);
  });
  if (changed) document.getElementById("cards").replaceChildren(...kept.map((card) => card.node));
  document.getElementById("empty").hidden = names.length > 0;
}

async function refresh() {
  const alarm = document.getElementById("alarm");
  try {
    showStreams(await get("page/cards"));
    lastUpdate = new Date().toLocaleTimeString();
    document.getElementById("updated").textContent = `updated ${lastUpdate}`;
    alarm.hidden = true;
  } catch (error) {
    const cause = error.name === "Refused" ? error.message : "the daemon does not answer";
    alarm.textContent = `STALE: ${cause}.${lastUpdate ? ` These numbers are from ${lastUpdate}.` : ""}`;
    alarm.hidden = false;
  }
  document.body.classList.toggle("gone", !alarm.hidden);
  if (alarm.hidden) await Promise.all([...cards.values()].map((card) => card.draw()));
  setTimeout(refresh, REFRESH_MS);
}

// The token has become a cookie, and should not stay in the address bar.
history.replaceState(null, "", location.pathname);
refresh();
