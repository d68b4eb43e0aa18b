// The frame around the four screens: the steps, Stop, the bottom bar, notices and keys.

import { applyScreen } from "./apply.js";
import { collectScreen } from "./collect.js";
import { h, render } from "./dom.js";
import { judgeScreen } from "./judge.js";
import { command, connect, local, onChange, setLocal, state } from "./link.js";
import { setupScreen } from "./setup.js";
import { button, emptyScreen, sentence } from "./widgets.js";

const SCREENS = {
  setup: ["Set up", setupScreen],
  collect: ["Collect", collectScreen],
  judge: ["Judge", judgeScreen],
  apply: ["Apply", applyScreen],
};
const DRAWN_ELSEWHERE = ["moving", "still"];

const stop = () => command("stop");
let keys = {};
let planKey = null;

function header() {
  const steps = Object.entries(SCREENS).map(([name, [title]], index) => h("a", {
    href: `#${name}`, "aria-current": name === local.screen && "step",
  }, h("i", { "aria-hidden": "true" }, index + 1), title));
  return h("header",
    h("div.brand", h("img", { src: "icon.svg", alt: "" }), h("div", h("b", "calib_ros"), h("small", state.cell?.namespace))),
    h("nav", steps),
    button("Stop", stop, { kind: "danger", id: "stop", shortcut: "Esc", title: "Cancels the move. It is no emergency stop." }));
}

function alerts() {
  if (!local.isOnline) {
    return state.cell && h("p.alert", { role: "alert" }, "The console cannot be reached, so Stop will not work from here. Trying again…");
  }
  const troubles = Object.entries(state.cell?.troubles ?? {}).map(([node, text]) => `The ${node} has stopped: ${text}`);
  const isMovingUnseen = state.run?.state.level === "moving" && local.screen !== "collect";
  return [...troubles, isMovingUnseen && `The robot is ${state.run.state.text}.`].filter(Boolean).map(
    (text) => h("p.alert", { role: "alert" }, text));
}

function questionBar({ text, label, action }) {
  const close = () => setLocal({ question: null });
  // Cancel comes last, where the button that asked was, so that a double click agrees to nothing.
  return [
    h("p.note.urgent", text),
    button(label, () => [close(), action()], { kind: "caution" }),
    button("Cancel", close, { kind: "wide" }),
  ];
}

function draw() {
  const isKnown = state.cell && state.run;
  if (isKnown && !local.screen) {
    local.screen = state.cell.collector ? "collect" : "setup";
    history.replaceState(null, "", `#${local.screen}`);
  }
  const screen = isKnown ? SCREENS[local.screen][1]() : emptyScreen("Connecting…", "");
  const bar = local.question ? questionBar(local.question) : screen.bar;
  const { notice } = local;
  keys = (!local.question && screen.keys) || {};
  render(document.getElementById("console"), [
    header(),
    h("div", alerts()),
    h("main", { key: local.screen, inert: !local.isOnline }, screen.body),
    h("div.notices", { "aria-live": "polite" }, notice && h("p.notice", {
      class: notice.level, onclick: () => setLocal({ notice: null }),
    }, sentence(notice.text))),
    h("footer", { hidden: !bar.length, inert: !local.isOnline }, bar),
  ]);
  if (state.run?.plan?.key !== planKey) {
    planKey = state.run?.plan?.key;
    if (planKey) document.getElementById("cell")?.scrollIntoView({ block: "nearest" });
  }
}

function followAddress() {
  const name = location.hash.slice(1);
  // Going on to judge means that the collecting is done.
  if (name === "judge" && local.screen === "collect" && state.run?.is_auto) command("auto", { on: false });
  setLocal({ screen: Object.hasOwn(SCREENS, name) ? name : "", question: null });
}

function press(event) {
  if (event.key === "Escape") return stop();
  const isTyping = event.target.matches("input, select, textarea");
  const wouldClick = event.key === " " && event.target.matches("button, summary");
  const action = keys[event.key.toLowerCase()];
  if (!action || isTyping || wouldClick || event.ctrlKey || event.metaKey || event.altKey) return null;
  event.preventDefault();
  return event.repeat || action();
}

onChange((news) => {
  const isLocal = Object.keys(news).length === 0;
  if (isLocal || Object.keys(news).some((name) => !DRAWN_ELSEWHERE.includes(name))) draw();
});
addEventListener("hashchange", followAddress);
addEventListener("keydown", press, { capture: true });
followAddress();
connect();
