// Set up: every list holds what is really there, and the doctor's checks follow each choice.

import { cameraPanel } from "./camera.js";
import { h } from "./dom.js";
import { frameCards } from "./frames.js";
import { kindOf } from "./kinds.js";
import { command, local, state } from "./link.js";
import { MOUNTS, mountPicture } from "./mounts.js";
import { targetFields } from "./target.js";
import {
  button, card, confirmFirst, emptyScreen, field, goTo, numberInput, optionField, select, textInput,
} from "./widgets.js";

const SOURCES = {
  camera: ["A camera's images", "The target is found here"],
  topic: ["A topic", "Poses, points, markers or contacts"],
  tf: ["tf", "A detector publishes the target"],
  none: ["No sensor", "You say when to take each"],
};
const LENSES = [["", "Let the corners decide"], ["raw", "Raw"], ["rectified", "Rectified"]];
const LEVELS = { FAIL: ["bad", "✕"], warn: ["warn", "!"], ok: ["good", "✓"] };

const choose = (name, value) => command("choose", { name, value });

function tiles(name, items) {
  return h("div.tiles", { class: name }, items.map(([value, title, text, picture]) => h("button.tile", {
    type: "button",
    key: value,
    "aria-pressed": String(state.setup.values[name] === value),
    onclick: () => choose(name, value),
  }, picture, h("b", title), h("small", text))));
}

function listField(title, name, choices, help) {
  return field(title, select(state.setup.values[name], choices, (value) => choose(name, value)), help);
}

/** A config may name a topic relative to the namespace. */
function topicField(title, name, topics, empty) {
  const value = state.setup.values[name];
  const whole = `${state.cell.namespace.replace(/\/$/, "")}/${value}`;
  const choices = topics.map(([topic, type]) => [topic === whole ? value : topic, type ? `${topic} (${type})` : topic]);
  return listField(title, name, empty ? [["", empty], ...choices] : choices);
}

function textField(title, name, help) {
  return field(title, textInput(state.setup.values[name], (value) => choose(name, value)), help);
}

function numberField(title, name, factor) {
  return field(title, numberInput(state.setup.values[name], (value) => choose(name, value ?? 0), factor, { min: 0 }));
}

const untyped = (topics) => topics.map(([topic]) => [topic]);

/** Those of the chosen URDF, if the robot's pose comes from one. */
function linksOf(values, found) {
  const description = Object.keys(found.links).find((topic) => topic === values.robot_description_topic
    || topic === `${state.cell.namespace}/${values.robot_description_topic}`);
  return values.robot_source === "joint_states" ? found.links[description] : undefined;
}

function robotCard(values, found) {
  const hasJoints = values.robot_source === "joint_states";
  const frames = linksOf(values, found) ?? found.frames;
  return card("Robot", h("div.fields",
    listField("Base frame", "base_frame", frames),
    listField("Flange frame", "flange_frame", frames),
    listField("Its pose comes from", "robot_source", [["joint_states", "Joint states and the URDF"], ["tf", "tf"]]),
    hasJoints && topicField("Joint states", "joint_states_topic", untyped(found.joint_states)),
    hasJoints && topicField("URDF", "robot_description_topic", untyped(found.descriptions)),
    hasJoints && topicField("Trajectory controller", "controller", found.controllers.map((name) => [name]))));
}

async function chooseLens(lens) {
  await Promise.all(["raw", "rectified"].map((name) => choose(name, name === lens)));
}

function sensorCard(values, found, kind) {
  if (kind.reads_clouds) {
    return card("Sensor", h("div.fields", topicField("Points, depth images or scans", "sensor_topic", found.clouds)));
  }
  const sources = Object.entries(SOURCES).filter(([name]) => name !== "none" || !kind.needs_sensor);
  const picture = topicField("Image to look at", "image_topic", found.images, "None");
  const lens = ["raw", "rectified"].find((name) => values[name]) ?? "";
  const fields = {
    camera: [
      topicField("Images", "image_topic", found.images),
      field("The images are", select(lens, LENSES, chooseLens)),
    ],
    topic: [
      topicField("Readings", "sensor_topic", found.sensors),
      textField("Marker id", "marker_id", "Only for a list of markers"),
      picture,
    ],
    tf: [
      listField("Sensor frame", "sensor_frame", found.frames),
      listField("Target frame", "target_frame", found.frames, "Put the target in view to see it listed"),
      picture,
    ],
    none: [picture],
  };
  return card("Sensor",
    tiles("source", sources.map(([name, words]) => [name, ...words])),
    h("div.fields", { key: values.source }, fields[values.source]));
}

function moreCard(values, found) {
  return h("details.card", h("summary", "More settings"), h("div.fields",
    numberField("Still for, s", "settle_time", 1),
    numberField("A new pose is this far, mm", "new_distance", 1000),
    textField("Prefix of the robot's frames", "frame_prefix", "Empty to find it"),
    topicField("Labels from", "label_topic", untyped(found.labels), "The page"),
    values.source === "camera" && topicField("Camera info", "camera_info_topic", untyped(found.camera_infos), "Beside the images"),
    ["camera", "topic"].includes(values.source) && [
      textField("Name of the sensor's frame", "sensor_frame", "Empty for the one in its messages"),
      textField("Name of the target's frame", "target_frame"),
    ],
    values.source === "topic" && [
      numberField("A contact's force, N", "contact_force", 1),
      numberField("A contact's range, mm", "contact_range", 1000),
    ]));
}

function checksCard(checks) {
  const order = Object.keys(LEVELS);
  const sorted = [...checks].sort((a, b) => order.indexOf(a.level) - order.indexOf(b.level));
  return card("Checks", h("ul.checks", sorted.map(({ level, subject, text }) => h("li", { class: LEVELS[level][0] },
    h("i.mark", { role: "img", "aria-label": level }, LEVELS[level][1]),
    h("span", h("b", subject), " ", text)))));
}

function save() {
  const proceed = async () => await command("save") && !state.setup.is_foreign && goTo("collect");
  const { count, is_applied: isApplied } = state.run;
  if (!count || isApplied || state.setup.is_foreign) return proceed();
  return confirmFirst(
    `If you changed the kind, the mount, a frame or the sensor, the ${count} samples are set aside.`, "Save anyway", proceed);
}

function bar({ lack, is_saved: isSaved, is_foreign: isForeign, path, checks }) {
  const fault = checks.find(({ level }) => level === "FAIL");
  const isRunning = state.cell.collector && isSaved;
  const note = lack
    || (fault && `A check fails: ${fault.text}`)
    || (isForeign && "The collector was started elsewhere. Saving only writes the config.")
    || (isSaved ? `Saved in ${path}` : "");
  return [
    h("p.note", { class: (lack || fault) && "urgent" }, note),
    (isRunning || isForeign) && button("Collect", () => goTo("collect"), { kind: "primary" }),
    !isRunning && button(isForeign ? "Save the config" : "Save and start", save, {
      kind: !isForeign && "primary", disabled: lack || local.busy.has("save"),
    }),
  ];
}

export function setupScreen() {
  const { setup } = state;
  if (!setup?.found) return emptyScreen("Listening to the cell…", "It takes about four seconds to find its topics and frames.");
  const { values, found, kinds, options } = setup;
  const kind = kinds[values.kind];
  const body = h("div.setup",
    h("div.stack",
      card("What to calibrate", tiles("kind", Object.keys(kinds).map((name) => [name, kindOf(name).title, kindOf(name).text]))),
      kind.has_mount && card("Mount", tiles("mount", Object.entries(MOUNTS).map(
        ([name, { title, text }]) => [name, title, text, mountPicture(name)]))),
      robotCard(values, found),
      setup.cell ? frameCards(setup.cell, linksOf(values, found) ?? [], setup.targets) : sensorCard(values, found, kind),
      values.source === "camera" && card("Target", targetFields(values.target, setup.targets, (spec) => choose("target", spec))),
      options.length > 0 && h("details.card", { key: values.kind, open: !["hand-eye", "cell"].includes(values.kind) },
        h("summary", "Options of this kind"),
        h("div.fields", options.map((option) => optionField(option, "choose_option")))),
      moreCard(values, found)),
    h("div.stack.side", state.cell.has_draft_camera && cameraPanel("draft"), checksCard(setup.checks)));
  return { body, bar: bar(setup) };
}
