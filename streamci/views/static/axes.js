// Scales, ticks and the frame that the charts share.

"use strict";

const CHART_HEIGHT = 230;
const LETTER_WIDTH = 6.6;

function linear([low, high], [from, to]) {
  // Halved first, since the difference of two large numbers may overflow.
  return (value) => {
    const share = (value / 2 - low / 2) / (high / 2 - low / 2);
    return from + (to - from) * Math.min(20, Math.max(-20, share));
  };
}

function padded(values) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const margin = high / 16 - low / 16 || Math.abs(high) / 100 || 1;
  return [low - margin, high + margin];
}

// Returns about `wanted` round values within a range, each with its label.
function ticks([low, high], wanted) {
  const rough = high / wanted - low / wanted;
  const place = Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((lead) => lead * 10 ** place).find((size) => size >= 0.8 * rough);
  const top = Math.floor(Math.log10(Math.max(Math.abs(low), Math.abs(high))));
  const own = Math.floor(Math.log10(step) + 1e-9);
  const digits = Math.max(0, -own);
  const label = (value) =>
    own < -6 || own > 7
      ? value.toExponential(Math.min(16, Math.max(0, top - own)))
      : value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  const first = Math.ceil(low / step);
  return Array.from({ length: 2 * wanted }, (_, at) => (first + at) * step + 0)
    .filter((value) => value <= high)
    .map((value) => [value, label(value)]);
}

// The same for a horizontal axis, with as many as have room for their labels.
function ticksAcross(range, width) {
  const longest = Math.max(3, ...ticks(range, 5).map(([, label]) => label.length));
  const wanted = Math.max(2, Math.min(7, Math.floor(width / (LETTER_WIDTH * longest + 36))));
  // One value alone gives no scale.
  return [wanted, 3, 4, 5].map((some) => ticks(range, some)).find((found) => found.length > 1) ?? [];
}

function logTicks([low, high], width) {
  if (high < 10 * low) return ticksAcross([low, high], width);
  const leads = width / Math.log10(high / low) > 170 ? [1, 2, 5] : [1];
  const [first, last] = [low, high].map((value) => Math.floor(Math.log10(value)));
  const stride = Math.ceil((30 * (last - first)) / width) || 1;
  const label = (n) => (n < 1e-3 || n >= 1e15 ? n.toExponential() : n.toLocaleString("en", { notation: "compact" }));
  return Array.from({ length: last - first + 1 }, (_, at) => leads.map((lead) => Number(`${lead}e${first + at}`)))
    .filter((_, at) => at % stride === 0)
    .flat()
    .filter((n) => low <= n && n <= high)
    .map((n) => [n, label(n)]);
}

const write = (text, x, y, anchor, style = "") =>
  shape("text", { x, y, "text-anchor": anchor, class: style }, text);

const segment = (style, x1, y1, x2, y2) => shape("line", { class: style, x1, y1, x2, y2 });

// Returns a chart with its axes drawn. What goes into `plot` is cut off at its edges.
function frame({ width, title, across, up, axis, isLog, isWhole }) {
  const height = CHART_HEIGHT;
  const levels = ticks(up, 5);
  const left = 10 + LETTER_WIDTH * Math.max(2, ...levels.map(([, label]) => label.length));
  const [right, top, bottom] = [width - 14, 18, height - 36];
  const scale = linear(isLog ? across.map(Math.log) : across, [left, right]);
  const x = (value) => scale(isLog ? Math.log(value) : value);
  const y = linear(up, [bottom, top]);
  const box = { x: left, y: top, width: right - left + 5, height: bottom - top };
  const plot = shape("svg", { ...box, viewBox: Object.values(box).join(" ") });
  const every = (isLog ? logTicks : ticksAcross)(across, right - left);
  const marks = isWhole
    ? every.filter(([value]) => Number.isInteger(value)).map(([value, label]) => [value, label.replace(/\.0+$/, "")])
    : every;
  const svg = shape(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    ...levels.flatMap(([value, label]) => [
      segment("grid", left, y(value), right, y(value)),
      write(label, left - 6, y(value) + 4, "end"),
    ]),
    ...marks.flatMap(([value, label]) => {
      const middle = Math.min(x(value), width - (LETTER_WIDTH * label.length) / 2);
      return [
        segment("axis", x(value), bottom, x(value), bottom + 4),
        write(label, middle, bottom + 16, "middle"),
      ];
    }),
    segment("axis", left, bottom, right, bottom),
    write(axis, (left + right) / 2, height - 3, "middle"),
    plot,
  );
  return { svg, plot, x, y, left, right, top, bottom };
}
