// Apply and verify: what is in force, whether it is right, its exports, and the way back.

import { cameraPanel } from "./camera.js";
import { cellPanel } from "./cell.js";
import { h } from "./dom.js";
import { ask, command, local, notify, setLocal, state } from "./link.js";
import { jogPad, planBar } from "./moves.js";
import { touchCard } from "./touch.js";
import { button, card, commandButton, confirmFirst, emptyScreen, goTo, select, sentence } from "./widgets.js";

const EXTENSIONS = { robot: "urdf", urdf: "urdf", camera: "yaml", targets: "csv", launch: "launch.py", "easy-handeye2": "calib", json: "json" };
const NEEDS = { urdf: "the corrected URDF (export as robot)", lens: "the fitted lens (export as camera)" };
const DRIFT = { fits: ["good", "✓"], moved: ["bad", "✕"], unknown: ["warn", "…"] };

const reportLink = (number) => h("a.button", { href: `report/${number}`, target: "_blank", rel: "noopener" }, "Report");

async function exportAs({ name, number }, to) {
  const { ok, text } = await ask("export", { number, to });
  if (!ok) notify(text, "bad");
  setLocal({ exported: ok && { number, to, text, file: `${name}-${number}.${EXTENSIONS[to] ?? `${to}.txt`}` } });
}

function download({ text, file }) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

async function copy({ text }) {
  await navigator.clipboard.writeText(text);
  notify("Copied.", "good");
}

function waitingNote({ number, waits_for: waitsFor }) {
  const force = () => confirmFirst(
    "With the old URDF or lens, these frames can miss by more than the earlier ones.", "Publish now",
    () => command("roll_back", { number, force: true }));
  return h("div.finding",
    h("p", h("b", "Stored, but not on tf yet. "), `It goes out by itself once the cell runs with ${waitsFor.map((what) => NEEDS[what] ?? what).join(", and ")}.`),
    h("div.row", button("Publish regardless", force)));
}

function inForceCard(result) {
  const exported = local.exported?.number === result.number && local.exported;
  const formats = [["", "Export as…"], ...result.formats];
  const isWaiting = result.waits_for.length > 0;
  return card(`${isWaiting ? "Waiting" : "In force"}: ${result.name}, number ${result.number}`,
    h("p", result.verdict),
    h("p.frames", result.frames.map((text) => h("code", text))),
    isWaiting ? waitingNote(result) : result.needs_urdf && h("div.finding", h("p", `These frames hold only with ${NEEDS.urdf}.`)),
    h("div.row",
      select(exported ? exported.to : "", formats, (to) => (to ? exportAs(result, to) : setLocal({ exported: null })), { "aria-label": "Export as" }),
      exported && button("Download", () => download(exported)),
      exported && navigator.clipboard && button("Copy", () => copy(exported)),
      reportLink(result.number)),
    exported && h("pre", { tabindex: 0 }, exported.text));
}

function overlayCard({ camera, checked_kind: kind }, { plan }) {
  const key = (colour, text) => h("span", h("i.swatch", { class: colour }), text);
  if (plan || !camera || kind === "clouds") return card(plan ? "The plan" : "The cell, as calibrated", cellPanel(plan ? [["orange", "plan"]] : []));
  return card("Does it match what the camera sees?",
    cameraPanel("predicted"),
    h("p.legend", key("green", "detected"), key("pink", "predicted"), kind === "hand-eye" && key("cyan", "corner to touch"), key("yellow", "tool tip")));
}

function driftCard({ is_on: isOn, is_ours: isOurs, level, text } = {}) {
  return card("Drift",
    isOn
      ? h("ul.checks", h("li", { id: "drift", class: DRIFT[level][0] }, h("i.mark", { "aria-hidden": "true" }, DRIFT[level][1]), h("span", sentence(text))))
      : h("small", "Tests the result against what the sensor sees, whenever the robot rests."),
    h("div.row",
      !isOn && commandButton("Watch for drift", "watch_drift", { on: true }),
      isOurs && commandButton("End the watch", "watch_drift", { on: false })));
}

async function compare(first, second) {
  setLocal({ compared: { first, second, text: (await ask("compare", { first, second })).text } });
}

function historyCard({ entries, in_force: inForce }) {
  const rows = entries.map(({ number, name, when, verdict, is_in_force: isInForce }) => {
    const newest = inForce.find((result) => result.name === name);
    const current = newest?.number;
    const chip = newest?.waits_for.length ? h("span.chip.warn", "waiting") : h("span.chip.good", "in force");
    const rollBack = () => confirmFirst(
      `Put number ${number} back on /tf_static? The present result stays in the history.`, "Roll back now",
      () => command("roll_back", { number, force: false }));
    const { first, second, text } = local.compared ?? {};
    return h("li", { key: number },
      h("div", h("b", `${number}  ${name}`), " ", h("small", when), isInForce && chip, h("p", verdict)),
      !isInForce && h("div.row",
        current && button("Compare", () => compare(number, current), { "aria-label": `Compare number ${number}` }),
        button("Roll back", rollBack, { "aria-label": `Roll back to number ${number}`, disabled: state.run.is_moving })),
      first === number && second === current && h("pre", text));
  });
  return card("History", h("ul.history", rows));
}

export function applyScreen() {
  const { cell, run, history, drift } = state;
  if (!history?.entries.length) {
    const [label, screen] = run.count ? ["Judge", "judge"] : cell.collector ? ["Collect", "collect"] : ["Set up", "setup"];
    return emptyScreen("Nothing is published yet", "A usable result is published from the Judge screen.",
      button(label, () => goTo(screen), { kind: "primary" }));
  }
  const verified = cell.collector?.has_sensor && history.in_force.find(({ kind }) => kind === cell.checked_kind);
  const canTouch = ["hand-eye", "cell"].includes(verified?.kind) && !verified.waits_for.length;
  const body = h("div.apply",
    [...history.warnings, run.ending].filter(Boolean).map((text) => h("div.finding", h("p", text))),
    h("div.pair",
      verified && h("div.stack", overlayCard(cell, run), jogPad(), driftCard(drift)),
      h("div.stack", history.in_force.map(inForceCard), canTouch && touchCard(verified.touches), historyCard(history))));
  return { body, bar: cell.collector && (run.plan || run.is_moving) ? planBar() : [] };
}
