// A target's SPEC as a form. The console says which kinds there are, and the parts of each.

import { h } from "./dom.js";
import { field, numberInput, select, textInput } from "./widgets.js";

const KINDS = {
  charuco: "ChArUco board",
  chessboard: "Chessboard",
  circles: "Grid of circles",
  "circles-dot": "Grid of circles, with a mark",
  "circles-staggered": "Staggered circles",
  aruco: "One ArUco marker",
  apriltag: "One AprilTag",
};
const USUAL = {
  COLUMNSxROWS: "7x5", SQUARE: "30mm", MARKER: "22mm", SPACING: "20mm", SIDE: "80mm",
  DICTIONARY: "4X4_50", FAMILY: "36h11", ID: "0",
};
const LENGTHS = { SQUARE: "Square's side", MARKER: "Marker's side", SPACING: "Spacing", SIDE: "Black square's side" };
const COUNTED = { charuco: "Squares", chessboard: "Inner corners" };

function partFields(kind, part, text, dictionaries, change) {
  if (part === "COLUMNSxROWS") {
    const counts = text.split(/x/i).map(Number);
    const count = (title, index) => field(`${COUNTED[kind] ?? "Circles"} ${title}`,
      numberInput(counts[index], (value) => change(Object.assign([...counts], { [index]: value ?? 0 }).join("x")), 1, { min: 3, step: 1 }));
    return [count("across", 0), count("down", 1)];
  }
  if (part in LENGTHS && text.endsWith("mm")) {
    return field(`${LENGTHS[part]}, mm`, numberInput(parseFloat(text), (value) => change(`${value ?? 0}mm`), 1, { min: 0 }));
  }
  if (part === "DICTIONARY") return field("Dictionary", select(text.toUpperCase(), dictionaries, change));
  if (part === "FAMILY") {
    const families = dictionaries.filter((name) => name.startsWith("APRILTAG_")).map((name) => name.slice(9).toLowerCase());
    return field("Family", select(text.toLowerCase(), families, change));
  }
  return field(LENGTHS[part] ?? "Id", textInput(text, change));
}

/** `name` is that of a cell's target. */
export function targetFields(spec, { forms, dictionaries, is_valid: isValid, name = "" }, choose) {
  const [kind, ...texts] = spec.split(":");
  const chooseKind = (chosen) => choose(chosen && [chosen, ...forms[chosen].split(":").map((part) => USUAL[part])].join(":"));
  const kinds = Object.keys(forms).map((form) => [form, KINDS[form] ?? form]);
  if (name) kinds.unshift(["", "Not sought in images"]);
  const change = (index) => (text) => choose([kind, ...Object.assign([...texts], { [index]: text })].join(":"));
  const parts = forms[kind]?.split(":") ?? [];
  return h("div.target",
    h("div.fields",
      field("Kind of target", select(kind, kinds, chooseKind)),
      parts.map((part, index) => partFields(kind, part, texts[index] ?? "", dictionaries, change(index)))),
    isValid && h("figure",
      // The SPEC in the query only makes the browser ask again.
      h("img", { src: `target.png?${new URLSearchParams({ name, spec })}`, alt: "The target as described" }),
      h("a", { href: `target.pdf?${new URLSearchParams({ name })}`, download: "target.pdf" }, "PDF to print"),
      h("small", "Measure the print, and enter its real size.")));
}
