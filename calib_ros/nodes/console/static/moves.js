// Letting the collector move the robot, and jogging the simulated one.

import { h } from "./dom.js";
import { kindOf } from "./kinds.js";
import { command, local, setLocal, state } from "./link.js";
import { button, commandButton, field, numberInput, select, toggle } from "./widgets.js";

const MOTIONS = {
  generated: "New poses near this one",
  tcf: "Shifts and turns",
  taught: "The taught poses, or the last run's",
};
const JOG_STEPS = { Coarse: [0.03, 10], Medium: [0.005, 3], Fine: [0.0005, 0.5] }; // Metres and degrees.

/** The bar that asks which poses to plan. */
export function planningBar() {
  const { collector } = state.cell;
  const own = collector.has_advice ? "generated" : kindOf(collector.kind).motion;
  const motions = [own, "taught"].filter(Boolean);
  const motion = motions.includes(local.motion) ? local.motion : motions[0];
  const count = local.poseCount ?? 6;
  const plan = async () => await command("plan", { motion, count }) && setLocal({ isPlanning: false });
  return [
    field("Poses", select(motion, motions.map((name) => [name, MOTIONS[name]]), (name) => setLocal({ motion: name }))),
    motion !== "taught" && field("How many", numberInput(count, (value) => setLocal({ poseCount: value }), 1, { min: 1, step: 1 })),
    h("p.note", h("span.roomy", "Nothing moves until you have seen the plan.")),
    button("Cancel", () => setLocal({ isPlanning: false })),
    button("Show the plan", plan, { kind: "primary", disabled: local.busy.has("plan") }),
  ];
}

/** The bar while a plan is shown, or driven. */
export function planBar() {
  const { plan, is_moving: isMoving } = state.run;
  const { allow_motion: isAllowed, max_speed: speed } = state.cell.collector;
  if (isMoving) {
    return [
      h("p.note.urgent", "The robot is moving. It stops if the page that began the move is closed or hidden."),
      button("Stop the robot", () => command("stop"), { kind: "danger" }),
    ];
  }
  const isClear = local.clearedPlan === plan.key;
  return [
    h("p.note.urgent", `${plan.text} `, isAllowed
      ? `The flange goes at up to ${Math.round(1000 * speed)} mm/s.`
      : "Motion is off: launch with allow_motion:=true."),
    isAllowed && toggle("The space is clear", isClear, (on) => setLocal({ clearedPlan: on && plan.key })),
    commandButton("Discard", "discard"),
    commandButton("Move the robot", "confirm", { key: plan.key }, { kind: "caution", disabled: !isAllowed || !isClear }),
  ];
}

export function jogPad() {
  if (!state.cell.can_jog) return null;
  const size = local.jogStep ?? "Coarse";
  const [shift, turn] = JOG_STEPS[size];
  const disabled = state.run.is_moving;
  const jogButton = (axis, sign) => {
    const step = [0, 1, 2, 3, 4, 5].map((k) => (k === axis ? sign * (axis < 3 ? shift : (turn * Math.PI) / 180) : 0));
    const name = `${axis < 3 ? "Shift along" : "Turn about"} ${sign < 0 ? "−" : "+"}${"xyz"[axis % 3]}`;
    return button(sign < 0 ? "−" : "+", () => command("jog", { step }), { disabled, "aria-label": name });
  };
  return h("section.card.jog", { "aria-label": "Jog the simulated arm" },
    h("h2", "Jog the simulation"),
    h("div.axes", ["x", "y", "z", "rx", "ry", "rz"].map((name, axis) => h("div.axis",
      jogButton(axis, -1), h("b", { class: "xyz"[axis % 3] }, name), jogButton(axis, 1)))),
    select(size, Object.keys(JOG_STEPS), (name) => setLocal({ jogStep: name }), { "aria-label": "Size of a step" }),
    local.screen === "collect" && state.cell.collector.has_advice && commandButton("To the ghost", "jog_to_suggestion", {}, { disabled: disabled || !state.run.next }));
}
