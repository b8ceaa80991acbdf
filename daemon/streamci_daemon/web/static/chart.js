// Draws one interval's band against log n.

const WIDTH = 560;
const HEIGHT = 170;
const TOP = 20;
const BOTTOM = HEIGHT - 20;
const RIGHT = WIDTH - 8;

function shape(tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

export function drawChart({ name, rows, range, labels, target, final }) {
  const title = `${name} against n (log scale)${target.length ? "; dashed: the target" : ""}`;
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  const [bottom, top] = range;
  const left = 12 + 6.5 * Math.max(...labels.map((label) => label.length));
  const first = Math.min(rows[0][0], final?.n ?? Infinity);
  const last = rows.at(-1)[0];
  const span = Math.log(last / first);
  const x = (n) => (span ? left + ((RIGHT - left) * Math.log(n / first)) / span : RIGHT);
  const y = (value) => {
    const share = (top - value) / (top - bottom);
    return TOP + (BOTTOM - TOP) * Math.min(1, Math.max(0, share));
  };
  const across = (value, style) =>
    shape("line", { class: style, x1: left, x2: RIGHT, y1: y(value), y2: y(value) });
  const write = (text, atX, atY, anchor) =>
    shape("text", { x: atX, y: atY, "text-anchor": anchor }, text);

  [bottom / 2 + top / 2, bottom, top].forEach((value, index) => {
    svg.append(across(value, "grid"), write(labels[index], left - 6, y(value) + 4, "end"));
  });
  const bounded = rows.filter(([, , low, high]) => low !== null || high !== null);
  const upper = bounded.map(([n, , , high]) => [x(n), y(high ?? top)]);
  const lower = bounded.map(([n, , low]) => [x(n), y(low ?? bottom)]).reverse();
  svg.append(
    shape("polygon", { class: "band", points: [...upper, ...lower].join(" ") }),
    ...target.map((value) => across(value, "target")),
    shape("polyline", { class: "estimate", points: rows.map(([n, at]) => [x(n), y(at)]).join(" ") }),
    shape("circle", { cx: x(last), cy: y(rows.at(-1)[1]), r: 2.5 }),
    write(title, left, 12, "start"),
    write(span ? first.toLocaleString("en") : "", left, HEIGHT - 5, "start"),
    write(last.toLocaleString("en"), RIGHT, HEIGHT - 5, "end"),
  );
  if (final) {
    const at = x(final.n);
    const early = at < WIDTH / 2;
    svg.append(
      shape("line", { class: "final", x1: at, x2: at, y1: TOP, y2: BOTTOM }),
      write(final.action, at + (early ? 4 : -4), TOP + 12, early ? "start" : "end"),
    );
  }
  return svg;
}
