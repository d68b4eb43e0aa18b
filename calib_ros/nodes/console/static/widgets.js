// Small parts that several screens use.

import { h } from "./dom.js";
import { command, local, setLocal } from "./link.js";

const DISPLAY = { length: [1000, "mm"], angle: [180 / Math.PI, "°"] };
const SMALLEST = 0.001;

export function figure(value) {
  if (value < SMALLEST) return value.toFixed(3);
  return value >= 100 ? value.toFixed(0) : value.toPrecision(value >= 10 ? 3 : 2);
}

export const mm = (metres) => `${figure(1000 * metres)} mm`;
export const degrees = (radians) => `${figure((radians * 180) / Math.PI)}°`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const goTo = (screen) => { location.hash = screen; };

/** It gives up the focus after a click, so that the space bar cannot press it again. */
export function button(label, action, { kind, disabled, shortcut, ...props } = {}) {
  const onclick = (event) => {
    if (event.detail) event.currentTarget.blur();
    action();
  };
  const all = { type: "button", key: label, class: kind, disabled: Boolean(disabled), onclick, ...props };
  return h("button", all, label, shortcut && h("kbd", { "aria-hidden": "true" }, shortcut));
}

/** A button that gives one command, and waits for its reply. */
export function commandButton(label, name, given, options = {}) {
  const disabled = options.disabled || local.busy.has(name);
  return button(label, () => command(name, given), { ...options, disabled });
}

/** Asked in the bottom bar and not in a dialog, which would cover Stop. */
export function confirmFirst(text, label, action) {
  setLocal({ question: { text, label, action } });
}

export function card(title, ...content) {
  return h("section.card", { key: title, "aria-label": title }, h("h2", title), content);
}

export function field(title, control, help) {
  return h("label.field", { key: title }, h("span", title), control, help && h("small", help));
}

/** Each choice is a value, or a value and its text. */
export function select(value, choices, choose, props = {}) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  if (!pairs.some(([key]) => key === value)) pairs.unshift([value, value ? `${value} (not found)` : "Choose…"]);
  const onchange = (event) => choose(event.target.value);
  return h("select", { value, onchange, ...props }, pairs.map(([key, text]) => h("option", { value: key }, text)));
}

export function textInput(value, change, props = {}) {
  const onchange = (event) => change(event.target.value.trim());
  const plain = { autocapitalize: "off", autocomplete: "off", spellcheck: "false" };
  return h("input", { type: "text", value, onchange, ...plain, ...props });
}

/** Shown times `factor`. An empty field gives null. */
export function numberInput(value, change, factor = 1, props = {}) {
  const shown = value == null ? "" : String(Number((factor * value).toPrecision(9)));
  const onchange = ({ target }) => change(target.value === "" ? null : target.valueAsNumber / factor);
  return h("input", { type: "number", step: "any", value: shown, onchange, ...props });
}

export function toggle(title, checked, change) {
  const onchange = (event) => change(event.target.checked);
  return h("label.toggle", { key: title }, h("input", { type: "checkbox", checked, onchange }), title);
}

/** One of the solver's options, as options.py describes it. */
export function optionField({ name, title, form, help, choices, value }, commandName) {
  const change = (given) => command(commandName, { name, value: given === "" ? null : given });
  if (form === "switch") return toggle(title, Boolean(value), change);
  if (form === "choice") return field(title, select(value ?? "", [["", "The default"], ...choices], change), help);
  if (form === "text") return field(title, textInput(value ?? "", change), help);
  if (form in DISPLAY) {
    const [factor, unit] = DISPLAY[form];
    return field(`${title}, ${unit}`, numberInput([value].flat()[0], change, factor), help);
  }
  if (form === "point") {
    const shown = (value ?? []).map((length) => Number((1000 * length).toPrecision(9))).join(" ");
    const read = (text) => text.split(/[\s,]+/).map((word) => Number(word) / 1000);
    return field(`${title}, mm`, textInput(shown, (text) => change(text && read(text))), help);
  }
  const parse = form === "pose" ? (text) => text.split(/[\s,]+/).map(Number) : (text) => text.split(/\s+/);
  return field(title, textInput([value ?? []].flat().join(" "), (text) => change(text && parse(text))), help);
}

export function emptyScreen(title, text, action) {
  return { body: h("div.empty", h("h2", title), h("p", text), action), bar: [] };
}
