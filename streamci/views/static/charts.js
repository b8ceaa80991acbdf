// The charts of one interval, and of several side by side.
// Each is drawn for its width in pixels, so that its text keeps one size.

"use strict";

const SIDE_BY_SIDE_ROWS = 24;

function figure(title, keys, svg) {
  const legend = keys
    .filter(Boolean)
    .map(([style, text]) => element("span", {}, element("i", { class: `key ${style}` }), text));
  const caption = element("figcaption", {}, element("b", {}, title), ...legend);
  return element("figure", {}, caption, svg);
}

const hasBounds = ({ numbers: [, low, high] }) => low !== null || high !== null;

const described = ({ name, texts, status, scenario }) =>
  [`${name} ${texts[0]} [${texts[1]}, ${texts[2]}] ${status}`, scenario?.outcome].filter(Boolean).join(", ");

function courseChart({ rows, range, target, claimed, final, counted }, width) {
  const title = "The interval as n grew";
  const bounded = rows.filter(([, , low, high]) => low !== null || high !== null);
  const last = rows.at(-1)[0];
  // A start in which the estimate lies off the chart has nothing to show.
  const entry = rows.find(([, estimate]) => range[0] <= estimate && estimate <= range[1]) ?? rows[0];
  const first = Math.max((bounded[0] ?? rows[0])[0], entry[0] / 3);
  const across = [Math.min(first, final?.n ?? Infinity, last / 1.5), last];
  const axis = `${counted} (log scale)`;
  const chart = frame({ width, title, across, up: range, axis, isLog: true, isWhole: true });
  const { svg, plot, x, y, left, right, top, bottom } = chart;
  const upper = ([n, , , high]) => [x(n), high === null ? top : y(high)];
  const lower = ([n, , low]) => [x(n), low === null ? bottom : y(low)];
  // A band for each run of one status, which starts where the one before it ended.
  let start = 0;
  bounded.forEach((row, at) => {
    if (bounded[at + 1]?.[4] === row[4]) return;
    const part = bounded.slice(Math.max(0, start - 1), at + 1);
    const points = [...part.map(upper), ...part.map(lower).reverse()].join(" ");
    plot.append(shape("polygon", { class: row[4] === "ok" ? "band" : "band doubted", points }));
    start = at + 1;
  });
  plot.append(
    ...target.map((value) => segment("target", left, y(value), right, y(value))),
    ...claimed.map((value) => segment("claim", left, y(value), right, y(value))),
    shape("polyline", { class: "estimate", points: rows.map(([n, at]) => [x(n), y(at)]).join(" ") }),
    shape("circle", { cx: x(last), cy: y(rows.at(-1)[1]), r: 3 }),
  );
  if (final) {
    const [at, style] = [x(final.n), `final ${final.action}`];
    const text = `${final.action === "exhausted" ? "limit" : final.action} at ${count(final.n)}`;
    svg.append(
      segment(style, at, top - 3, at, bottom),
      write(text, at, top - 7, at < 60 ? "start" : at > width - 60 ? "end" : "middle", style),
    );
  }
  const isDoubted = bounded.some((row) => row[4] !== "ok");
  const keys = [
    bounded.some((row) => row[4] === "ok") && ["band", "ok"],
    isDoubted && ["band doubted", "not ok"],
    target.length && ["target", "target"],
    claimed.length && ["claim", "claim"],
  ];
  return figure(title, keys, svg);
}

function traceChart({ variable, axis, sources, lines }, width) {
  const means = lines.flatMap((line) => line.means).filter((mean) => mean !== null);
  if (!means.length) return null;
  const title = `Block means of ${variable}`;
  const across = [0, Math.max(...lines.map((line) => line.edges.at(-1)))];
  const each = sources > 1 ? " of each source" : "";
  const chart = frame({ width, title, across, up: padded(means), axis: axis + each });
  const { svg, plot, x, y, left, top, bottom } = chart;
  const longest = Math.max(...lines.map((line) => line.warmup));
  if (longest) {
    const box = { x: left, y: top, width: Math.max(3, x(longest) - left), height: bottom - top };
    const isShared = lines.every((line) => line.warmup === longest);
    const text = isShared ? count(longest) : `up to ${count(longest)}, dotted where dropped`;
    plot.append(shape("rect", { class: "warmup", ...box }));
    svg.append(write(`warm-up: ${text}`, left, top - 7, "start"));
  }
  lines.forEach(({ edges, means, warmup }, number) => {
    const path = (style, from, to) => {
      const steps = means.map((mean, at) => {
        if (mean === null || at < from || at > to) return "";
        const point = `${x(edges[at] / 2 + edges[at + 1] / 2)},${y(mean)}`;
        return at > from && means[at - 1] !== null ? `L${point}` : `M${point}h0`;
      });
      return shape("path", { class: `source s${number} ${style}`, d: steps.join("") });
    };
    const kept = edges.findIndex((edge) => edge >= warmup);
    plot.append(path("dropped", 0, kept), path("", kept, means.length));
  });
  const keys = lines.map(({ source }, number) => [`source s${number}`, source || "unnamed"]);
  const more = sources > lines.length && ["", `and ${count(sources - lines.length)} between them`];
  return figure(title, sources > 1 ? [...keys, more] : [], svg);
}

// Draws the intervals that share an axis, the highest on top. Of many, those near the chosen one.
function sideBySide(axis, all, chosen, width, choose) {
  const sorted = all.toSorted((a, b) => b.numbers[0] - a.numbers[0]);
  const middle = sorted.findIndex((row) => row.name === chosen) - SIDE_BY_SIDE_ROWS / 2;
  const start = Math.max(0, Math.min(middle, sorted.length - SIDE_BY_SIDE_ROWS));
  const rows = sorted.slice(start, start + SIDE_BY_SIDE_ROWS);
  const claimed = axis.claimed ?? [];
  const values = [axis.null, ...claimed, ...rows.flatMap((row) => row.numbers.slice(0, 3))];
  const range = padded(values.filter((value) => value !== null));
  const names = rows.map(({ name, scenario }) => scenario?.label ?? name);
  // Names that would leave the bars too little room stand above them.
  const room = 16 + LETTER_WIDTH * Math.max(...names.map((name) => name.length));
  const isAbove = room > 0.5 * width;
  const half = Math.floor(width / LETTER_WIDTH / 2) - 1;
  const labels = names.map((name) =>
    name.length > 2 * half ? `${name.slice(0, half)}…${name.slice(-half)}` : name,
  );
  const [left, right] = [isAbove ? 20 : room, width - 20];
  const pitch = isAbove ? 34 : rows.length > 8 ? 20 : 28;
  const bottom = 8 + pitch * rows.length;
  const x = linear(range, [left, right]);
  const share = rows.length < all.length ? ` (${rows.length} of ${count(all.length)})` : "";
  const title = (rows[0].scenario ? axis.title : `The ${axis.title} side by side`) + share;
  const bars = rows.map((row, at) => {
    const { name, numbers: [estimate, low, high], status } = row;
    const top = 4 + pitch * at;
    const level = top + (isAbove ? 24 : pitch / 2);
    const ends = [low === null ? left : x(low), level, high === null ? right : x(high), level];
    const bar = shape(
      "g",
      { class: `bar ${status} ${name === chosen ? "chosen" : ""}` },
      shape("title", {}, described(row)),
      shape("rect", { x: 0, y: top, width, height: pitch, rx: 4 }),
      write(labels[at], 4, isAbove ? top + 13 : level + 4, "start"),
      hasBounds(row) && segment("", ...ends),
      shape("circle", { cx: x(estimate), cy: level, r: 4 }),
    );
    bar.onclick = () => choose(name);
    return bar;
  });
  const svg = shape(
    "svg",
    { viewBox: `0 0 ${width} ${bottom + 22}`, role: "img", "aria-label": title },
    ...ticksAcross(range, right - left).flatMap(([value, label]) => [
      segment("grid", x(value), 0, x(value), bottom),
      write(label, x(value), bottom + 16, "middle"),
    ]),
    segment("axis", left, bottom, right, bottom),
    ...bars,
    ...claimed.map((value) => segment("claim", x(value), 0, x(value), bottom)),
    axis.null !== null && segment("target", x(axis.null), 0, x(axis.null), bottom),
  );
  const isDoubted = rows.some((row) => row.status !== "ok");
  const keys = [
    isDoubted && ["band doubted", "not ok"],
    claimed.length && ["claim", "claim"],
    axis.null !== null && ["target", "no effect"],
  ];
  return figure(title, keys, svg);
}
