// A cell's sensors and targets on Set up. The console keeps the form, and says what can be added.

import { h } from "./dom.js";
import { command } from "./link.js";
import { targetFields } from "./target.js";
import { button, card, commandButton, field, select, sentence, textInput } from "./widgets.js";

const change = (name, key) => (value) => command("change_frame", { name, key, value });

function parentField({ name, parent }, form, links) {
  const robot = [[form.base, "The robot's base, or the room"], [form.flange, "The flange"]];
  const others = [...form.sensors, ...form.targets].map((frame) => frame.name).filter((other) => other !== name);
  const rest = [...links.filter((link) => link !== form.base && link !== form.flange), ...others];
  const words = ["base", "flange"].includes(parent) && parent !== form.base && parent !== form.flange ? [parent] : [];
  return field("Fixed to", select(parent, [...robot, ...new Set([...words, ...rest])], change(name, "parent")));
}

function frameRow(frame, caption, fields, below) {
  const { name } = frame;
  return h("li", { key: name, role: "group", "aria-label": name },
    h("div.fields", field("Name", textInput(name, change(name, "name")), caption), fields),
    button("✕", () => command("remove_frame", { name }), { kind: "quiet", "aria-label": `Remove ${name}` }),
    below);
}

function sensorRow(sensor, form, links) {
  const { name, gives, topics, tf } = sensor;
  const targets = form.targets.map((target) => target.name);
  const any = gives.includes("images") ? [["", "Any of the boards"]] : [];
  const isNamed = gives.every((what) => what === "markers"); // A list of markers says what it is of.
  return frameRow(sensor, topics.join(", ") || "On tf", [
    parentField(sensor, form, links),
    !isNamed && field("Sees", select(sensor.target, [...any, ...targets], change(name, "target"))),
    tf.map(([frame, target]) => field(`'${frame}' is`, select(
      target, targets, (chosen) => command("change_tf_target", { name, frame, target: chosen })))),
  ]);
}

function targetRow(target, form, links, patterns) {
  const { name } = target;
  const gives = form.sensors.flatMap((sensor) => sensor.gives);
  const hasIds = gives.includes("markers") || target.marker_id;
  const hasBoard = gives.includes("images") || target.board;
  return frameRow(target, "", [
    parentField(target, form, links),
    hasIds && field("Marker id", textInput(target.marker_id, change(name, "marker_id"))),
  ], hasBoard && targetFields(target.board, { ...patterns, is_valid: target.is_valid, name }, change(name, "board")));
}

/** `links` are those of the URDF, and `patterns` the kinds of target that the detector finds. */
export function frameCards(form, links, patterns) {
  if (form.note) return card("Sensors and targets", h("p", `${sentence(form.note)}.`));
  const add = (source) => source && command("add_sensor", { source });
  const offer = form.unused.length ? "Add a sensor…" : "No further sensor is found";
  return [
    card("Sensors",
      h("ul.mounted", form.sensors.map((sensor) => sensorRow(sensor, form, links))),
      h("div.row", select("", [["", offer], ...form.unused], add, { key: form.unused.length, "aria-label": "Add a sensor" }))),
    card("Targets",
      h("ul.mounted", form.targets.map((target) => targetRow(target, form, links, patterns))),
      h("div.row", commandButton("Add a target", "add_target"))),
  ];
}
