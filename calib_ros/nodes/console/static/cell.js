// The cell in 3-D, in the view that the report uses.

import { h } from "./dom.js";
import { onChange } from "./link.js";
import { View } from "./view.js";
import { button } from "./widgets.js";

const canvas = document.createElement("canvas");
canvas.id = "cell";
canvas.setAttribute("role", "img");
canvas.setAttribute("aria-label", "The cell in 3-D. Drag to turn it.");
const view = new View(canvas);
let isSteered = false; // Until the operator takes over, the view is fitted to whatever appears.
let filled = "";

canvas.addEventListener("pointerdown", () => { isSteered = true; });

onChange(({ moving, still }) => {
  if (!moving && !still) return;
  view.update({ ...moving, ...still });
  const nowFilled = Object.entries(view.layers).filter(([, shapes]) => shapes.length).map(([name]) => name).join();
  if (!isSteered && (still || nowFilled !== filled)) view.reset();
  filled = nowFilled;
});

function fit() {
  isSteered = false;
  view.reset();
}

export function cellPanel(legend) {
  return h("div.panel.cell",
    canvas,
    h("div.chips", legend.map(([colour, text]) => h("span.chip", h("i.swatch", { class: colour }), text))),
    button("Fit", fit, { kind: "corner", title: "Show the whole cell" }));
}
