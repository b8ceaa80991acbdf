// The picture of the scenarios: a panel for each statistic, as a sweep or side by side.

"use strict";

const SWEEP_PANELS = 4;
const SIDE_BY_SIDE_PANELS = 2;
const COLOURS = 8;
const MOST_MARKS = 30;

const curveStyle = (number) => `s${number % COLOURS} ${number < COLOURS ? "" : "dashed"}`;

// Draws one statistic against the numeric field, with a curve for each combination of the others.
function sweepChart({ title, claimed, null: noEffect, range }, sweep, rows, chosen, width, choose) {
  const { field, values, isLog, curves, leftOut } = sweep;
  const ends = [values[0], values.at(-1)];
  const across = isLog ? padded(ends.map(Math.log)).map(Math.exp) : padded(ends);
  const axis = isLog ? `${field} (log scale)` : field;
  const isWhole = values.every(Number.isInteger);
  const chart = frame({ width, title, across, up: range, axis, isLog, isWhole });
  const { svg, plot, x, y, left, right, top, bottom } = chart;
  const place = (row) => x(row.scenario.place[0]);
  const middle = (row) => [place(row), y(row.numbers[0])];
  const lower = (row) => [place(row), row.numbers[1] === null ? bottom : y(row.numbers[1])];
  const upper = (row) => [place(row), row.numbers[2] === null ? top : y(row.numbers[2])];
  const mark = (row, style, isCrowded) => {
    const [cx, cy] = middle(row);
    const isPlain = isCrowded && row.status === "ok" && row.name !== chosen;
    const state = `${row.status === "ok" ? "" : "hollow"} ${row.name === chosen ? "chosen" : ""}`;
    const point = shape(
      "g",
      { class: `point ${style} ${state}` },
      shape("title", {}, described(row)),
      !isPlain && hasBounds(row) && segment("", ...lower(row), ...upper(row)),
      shape("circle", { cx, cy, r: isPlain ? 1.5 : 3.5 }),
      shape("circle", { class: "reach", cx, cy, r: isCrowded ? 5 : 9 }),
    );
    point.onclick = () => choose(row.name);
    return point;
  };
  const marks = curves.flatMap((_, number) => {
    const own = rows.filter((row) => row.scenario.place[1] === number);
    own.sort((a, b) => a.scenario.place[0] - b.scenario.place[0]);
    // The band joins only neighbours that are both ok.
    const runs = [[]];
    own.forEach((row) => (row.status === "ok" ? runs.at(-1).push(row) : runs.push([])));
    const bands = runs.filter((run) => run.length > 1).map((run) => [...run.map(upper), ...run.map(lower).reverse()]);
    const style = curveStyle(number);
    plot.append(
      ...bands.map((points) => shape("polygon", { class: `band ${style}`, points: points.join(" ") })),
      shape("polyline", { class: `source ${style}`, points: own.map(middle).join(" ") }),
    );
    return own.map((row) => mark(row, style, own.length > MOST_MARKS));
  });
  // A hollow mark lies on top, so that no other curve can hide it.
  marks.sort((a, b) => a.classList.contains("hollow") - b.classList.contains("hollow"));
  const level = (style) => (value) => segment(style, left, y(value), right, y(value));
  plot.append(...claimed.map(level("claim")), ...(noEffect === null ? [] : [level("target")(noEffect)]), ...marks);
  const keys = [
    ...curves.map((label, number) => label && [`source ${curveStyle(number)}`, label]),
    rows.some((row) => row.status !== "ok") && ["hollow", "not ok"],
    claimed.length && ["claim", "claim"],
    noEffect !== null && ["target", "no effect"],
  ];
  return figure(leftOut ? `${title} (${leftOut})` : title, keys, svg);
}

// Returns a function for each panel that draws it at a width, and a note on any that are left out.
function scenarioPanels({ sweep, panels }, rows, chosen, choose) {
  const shown = panels.slice(0, sweep ? SWEEP_PANELS : SIDE_BY_SIDE_PANELS);
  const own = panels.find(({ title }) => title === chosen?.scenario.statistic);
  if (own && !shown.includes(own)) shown[shown.length - 1] = own;
  const drawers = shown.map((panel) => (width) => {
    const drawn = rows.filter(
      ({ scenario, numbers }) => scenario.statistic === panel.title && (sweep ? scenario.place : numbers[0] !== null),
    );
    // Every panel marks the scenario of the chosen row.
    const marked = drawn.find(({ scenario }) => scenario.label === chosen?.scenario.label)?.name;
    return sweep
      ? sweepChart(panel, sweep, drawn, marked, width, choose)
      : sideBySide(panel, drawn, marked, width, choose);
  });
  const remark = `${shown.length} of ${count(panels.length)} statistics are drawn. Choose a row to see its own.`;
  return [drawers, shown.length < panels.length && remark];
}
