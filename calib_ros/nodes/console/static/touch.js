// The touch test: the sensor locates a corner, the operator puts the tip on it, and the miss is recorded.

import { h } from "./dom.js";
import { command, state } from "./link.js";
import { card, commandButton, field, mm, numberInput, select } from "./widgets.js";

const fixed = (values, factor) => values.map((value) => (factor * value).toFixed(1)).join("  ");

function tipFields(tip) {
  const change = (axis) => (value) => command("tip", { tip: Object.assign([...(tip ?? [0, 0, 0])], { [axis]: value ?? 0 }) });
  return [..."xyz"].map((name, axis) => field(`Tip ${name}, mm`, numberInput(tip?.[axis], change(axis), 1000)));
}

function steps({ flange, clearance, expected_m: expected, has_joints: hasJoints }, corner) {
  return h("div.finding.applied",
    h("p", `Corner ${corner} is located; expect a miss of ${mm(expected)}. This flange pose puts the tip ${mm(clearance)} above it:`),
    h("pre", `x y z  ${fixed(flange.slice(0, 3), 1000)} mm\nr p y  ${fixed(flange.slice(3), 180 / Math.PI)} °`),
    h("p", "From there, jog the tip onto the real corner by eye."),
    h("div.row",
      hasJoints && state.cell.collector.allow_motion && commandButton("Plan the move there", "plan_touch"),
      commandButton("The tip is on the corner", "record_touch", {}, { kind: "primary" })));
}

function touchList(touches) {
  return h("ul.checks", [...touches].reverse().map(({ corner, miss_m: miss, expected_miss_m: expected, agrees }) => h("li",
    { class: agrees ? "good" : "bad" },
    h("i.mark", { "aria-hidden": "true" }, agrees ? "✓" : "✕"),
    h("span", h("b", `Missed by ${mm(miss)}`), ` at corner ${corner}, where ${mm(expected)} was expected.`,
      !agrees && " Check the tip, then calibrate again."))));
}

export function touchCard(touches) {
  const { tip, corner, target, targets, located } = state.touch;
  const disabled = !tip || state.run.is_moving;
  return card("Touch test",
    h("small", "How far does the tip really miss? Give the tip in the flange's frame, and stand where the sensor sees the target."),
    h("div.fields.four", tipFields(tip),
      field("Corner", numberInput(corner, (value) => command("corner", { corner: Math.round(value ?? 0) }), 1, { min: 0, step: 1 }))),
    targets.length > 1 && field("Target to touch", select(target, targets, (name) => command("touched", { target: name }))),
    h("div.row", commandButton("Locate the corner", "locate", {}, { disabled })),
    located && steps(located, corner),
    touchList(touches));
}
