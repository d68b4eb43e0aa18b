// The ± against the number of samples, and amounts as bars.

import { h } from "./dom.js";
import { figure, mm } from "./widgets.js";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [280, 96, 40, 10, 78];

/** Rows of a count and its sigma. The scale is logarithmic, since the first few are huge. */
export function progressChart(rows) {
  const logs = rows.map(([, sigma]) => Math.log10(Math.max(sigma, 1e-9)));
  const [low, high] = [Math.min(...logs), Math.max(...logs, Math.min(...logs) + 0.3)];
  const [first, last] = [rows[0][0], Math.max(rows.at(-1)[0], rows[0][0] + 5)];
  const places = rows.map(([count], k) => [
    LEFT + 6 + ((WIDTH - LEFT - 14) * (count - first)) / (last - first),
    BOTTOM - ((BOTTOM - TOP) * (logs[k] - low)) / (high - low),
  ]);
  const level = (y, log) => [
    h("path.rule", { d: `M${LEFT} ${y}H${WIDTH}` }),
    h("text", { x: LEFT - 4, y: y + 4, "text-anchor": "end" }, figure(1000 * 10 ** log)),
  ];
  return h("svg.chart", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The ± after each sample" },
    level(TOP, high),
    level(BOTTOM, low),
    h("polyline.trend", { points: places.flat().join(" ") }),
    h("circle.latest", { cx: places.at(-1)[0], cy: places.at(-1)[1], r: 4 }),
    h("text", { x: LEFT + 3, y: HEIGHT - 2 }, first),
    h("text", { x: WIDTH, y: HEIGHT - 2, "text-anchor": "end" }, `${last} samples`));
}

/** Rows of a title, an amount in metres, and a note. */
export function amountBars(rows) {
  const most = Math.max(...rows.map(([, amount]) => amount), 1e-12);
  return h("div.amounts", rows.map(([title, amount, note]) => [
    h("span", title),
    h("span.track", h("i", { style: { width: `${(100 * amount) / most}%` } })),
    h("b", mm(amount)),
    h("small", note),
  ]));
}

/** Each sample's error as a column that can be picked. */
export function residualColumns(residuals, picked, pick) {
  const most = Math.max(...residuals.map(({ m }) => m ?? 0), 1e-12);
  const step = Math.ceil(residuals.length / 20);
  return h("div.columns", residuals.map(({ id, m, is_set_aside: isSetAside }, row) => h("button", {
    type: "button",
    class: isSetAside && "aside",
    "aria-label": `Sample ${row}: ${m == null ? "not used" : mm(m)}`,
    "aria-pressed": String(id === picked),
    onclick: () => pick(id),
  }, h("i", { style: { height: `${(100 * (m ?? 0)) / most}%` } }), h("span", row % step ? "" : row))));
}
