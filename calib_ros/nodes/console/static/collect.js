// Collect: what the sensor sees, the cell, why no sample is being taken, and where to go next.

import { cameraPanel } from "./camera.js";
import { cellPanel } from "./cell.js";
import { progressChart } from "./charts.js";
import { h } from "./dom.js";
import { kindOf } from "./kinds.js";
import { command, local, setLocal, state } from "./link.js";
import { jogPad, planBar, planningBar } from "./moves.js";
import { button, commandButton, confirmFirst, emptyScreen, field, goTo, mm, sentence, textInput } from "./widgets.js";

const FEWEST_FOR_A_FINDING = 4;
const toggleAuto = () => command("auto", { on: !state.run.is_auto });
const KEYS = { " ": () => command("take"), u: () => command("undo"), a: toggleAuto };

/** For a screen that needs the collector, while there is none. */
export function withoutCollector() {
  const { nodes, troubles } = state.cell;
  const toSetUp = button("Set up", () => goTo("setup"), { kind: "primary" });
  if (troubles.collector) return emptyScreen("The collector has stopped", sentence(troubles.collector), toSetUp);
  if (nodes.includes("collector")) return emptyScreen("Starting the nodes…", "This takes a few seconds.");
  return emptyScreen("Nothing is set up yet", "Choose what to calibrate, and with which sensor.", toSetUp);
}

/** What the solver says is still missing, once there are enough samples for that to be news. */
function lackingMotion() {
  const { result, run } = state;
  if (result?.key !== run.key || run.count < FEWEST_FOR_A_FINDING) return null;
  return result.findings?.find((finding) => finding.needs_samples)?.text;
}

function advice({ state: { level }, plan, next, ending, is_applied: isApplied }, kind) {
  if (level === "moving") return "Stay clear, and keep a hand on the robot's own stop.";
  if (plan) return "Turn the 3-D view, and check that the whole of the plan is clear.";
  if (ending) return ending;
  if (isApplied) return "These samples are published. The next one starts a new run.";
  return next ? `Next: ${next}` : lackingMotion() ?? kind.advice;
}

function banner(run, kind) {
  const { state: { level, text }, count } = run;
  return h("div.banner", { class: level, role: "status" },
    h("i.lamp"),
    h("div", h("strong", sentence(text)), h("p", advice(run, kind))),
    h("div.count", h("b", { id: "count" }, count), count === 1 ? "sample" : "samples"));
}

function progressCard({ progress, count }) {
  const latest = progress.at(-1);
  const isCurrent = latest && latest[0] === count;
  return h("section.card.progress", { "aria-label": "Uncertainty" },
    h("h2", "Position known to"),
    h("p.big", { id: "sigma", class: !isCurrent && "dim" }, latest ? `± ${mm(latest[1])}` : "± ?"),
    latest ? progressChart(progress) : h("small", "It shows once the samples fix an answer."));
}

function sensorsCard() {
  return state.sensors.length > 0 && h("section.card.sensors", { "aria-label": "Sensors" },
    h("ul.checks", state.sensors.map(({ name, count, silence }) => h("li", { class: silence ? "warn" : "good" },
      h("i.mark", { role: "img", "aria-label": silence ? "Silent" : "Reading" }, silence ? "!" : "✓"),
      h("span", name, silence && h("small", sentence(silence))),
      h("b", count)))));
}

function samplesCard() {
  const isCurrent = state.result?.key === state.run.key;
  const errors = new Map((isCurrent ? state.result.residuals ?? [] : []).map((item) => [item.id, item]));
  const isCell = state.sensors.length > 0;
  const clear = () => confirmFirst(`Drop all ${state.run.count} samples?`, "Drop all", () => command("clear"));
  const rows = [...state.samples].reverse().map(({ row, id, label, place, sensor, target }) => {
    const error = errors.get(id);
    const where = place.map((value) => Math.round(1000 * value)).join("  ");
    return h("li", { key: id, class: error?.is_set_aside && "aside" },
      h("b", row),
      h("span", { title: `'${target}' in '${sensor}', with the flange at ${where} mm` }, label || (isCell ? sensor : where)),
      h("small", { title: error?.is_set_aside ? "Set aside" : "Its error" }, error?.m != null && mm(error.m)),
      button("✕", () => command("drop", { sample: id }), { kind: "quiet", "aria-label": `Drop sample ${row}` }));
  });
  return h("section.card.samples", { "aria-label": "Samples" },
    h("h2", "Samples", rows.length > 0 && button("Start again", clear, { kind: "quiet" })),
    rows.length ? h("ul", rows) : h("small", "None yet."));
}

function labelField({ labels }) {
  if (!labels) return null;
  const input = textInput(state.run.label, (label) => command("label", { label }), { list: "labels", placeholder: "None" });
  return field("Label", [input, h("datalist", { id: "labels" }, labels.map((value) => h("option", { value })))]);
}

function bar(run, collector, kind) {
  if (run.plan || run.is_moving) return planBar();
  if (local.isPlanning) return planningBar();
  const canMove = collector.has_sensor && collector.has_joints;
  return [
    commandButton(run.is_taking ? "Taking…" : "Take sample", "take", {}, { kind: "primary wide", shortcut: "Space", disabled: run.is_taking }),
    commandButton("Undo", "undo", {}, { shortcut: "U", disabled: !run.count }),
    collector.has_sensor && button("Auto", toggleAuto, {
      shortcut: "A", "aria-pressed": String(run.is_auto), title: "Take a sample whenever the robot rests in a new pose",
    }),
    collector.kind === "tcf" && commandButton("Touch off", "touch_off", {}, { title: "Record the robot alone" }),
    labelField(kind),
    h("p.note"),
    canMove && button("Plan a move", () => setLocal({ isPlanning: true })),
    button("Judge", () => goTo("judge"), { kind: "next", disabled: !run.count }),
  ];
}

export function collectScreen() {
  const { cell, run } = state;
  if (!cell.collector) return withoutCollector();
  const kind = kindOf(cell.collector.kind);
  const legend = [["blue", "samples"], run.plan ? ["orange", "plan"] : run.next && ["green", "next pose"]].filter(Boolean);
  const body = h("div.collect",
    banner(run, kind),
    h("div.views", cell.camera && cameraPanel("seen"), cellPanel(legend)),
    h("div.rail", progressCard(run), sensorsCard(), samplesCard()),
    jogPad());
  const keys = run.plan || run.is_moving || local.isPlanning ? {} : { ...KEYS };
  if (!cell.collector.has_sensor) delete keys.a;
  return { body, bar: bar(run, cell.collector, kind), keys };
}
