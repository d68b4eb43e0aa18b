// The live image, with the detection and the prediction drawn over it.
// It asks for the next picture only once it has the last, so it never falls behind.

import { h } from "./dom.js";
import { command, openSocket, setLocal, state } from "./link.js";
import { select } from "./widgets.js";

const IDLE_MS = 250;
const AXES = ["#ff4d42", "#35d05a", "#4d94ff"];
const SEEN = "#35d05a";
const PREDICTED = "#ff4fd8";
const CORNER = "#00b8d9";
const TIP = "#ffc400";

const canvas = document.createElement("canvas");
canvas.id = "picture";
canvas.setAttribute("role", "img");
canvas.setAttribute("aria-label", "The camera's live image");
let mode = "";
let caption = { trouble: "Waiting for an image" };
let socket = null;

/** `shown` is "draft" for the camera chosen on Set up, "seen", or "predicted". */
export function cameraPanel(shown) {
  mode = shown;
  const { trouble, isSeen, gap, hasTip } = caption;
  return h("div.panel.camera", { class: trouble && "stale" },
    canvas,
    trouble && h("p.trouble", trouble),
    mode !== "draft" && state.cell.cameras.length > 1 && select(
      state.cell.camera, state.cell.cameras, (topic) => command("look_at", { topic }), { class: "corner", "aria-label": "Camera" }),
    !trouble && h("div.chips",
      mode !== "draft" && isSeen != null && h("span.chip", { class: isSeen ? "good" : "warn" }, isSeen ? "Target found" : "Target not found"),
      mode === "predicted" && gap && h("span.chip", `Prediction is off by ${gap}`),
      mode === "predicted" && hasTip === false && h("span.chip", "The tip is out of view")));
}

function setCaption(next) {
  if (JSON.stringify(next) === JSON.stringify(caption)) return;
  caption = next;
  setLocal({});
}

const isWanted = () => canvas.isConnected && !document.hidden;

function askForNext() {
  if (socket?.readyState !== WebSocket.OPEN) return;
  if (isWanted()) socket.send(JSON.stringify({ draft: mode === "draft" }));
  else socket.close();
}

async function show({ data }) {
  const length = new DataView(data).getUint32(0);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length)));
  try {
    if (header.trouble) return setCaption({ trouble: header.trouble });
    draw(await createImageBitmap(new Blob([new Uint8Array(data, 4 + length)], { type: "image/jpeg" })), header);
    setCaption(captionOf(header));
    canvas.dispatchEvent(new CustomEvent("picture", { detail: header, bubbles: true }));
  } finally {
    askForNext();
  }
}

function captionOf({ size, is_found: isSeen, predicted }) {
  if (mode !== "predicted") return { isSeen };
  const hasTip = predicted?.tip?.some((pixel) => pixel.every((value, k) => value >= 0 && value < size[k]));
  return { isSeen, gap: predicted?.gap, hasTip };
}

function draw(bitmap, { size, seen, predicted }) {
  if (canvas.width !== bitmap.width || canvas.height !== bitmap.height) {
    [canvas.width, canvas.height] = [bitmap.width, bitmap.height];
  }
  const pen = canvas.getContext("2d");
  pen.resetTransform();
  pen.drawImage(bitmap, 0, 0);
  pen.scale(bitmap.width / size[0], bitmap.height / size[1]);
  pen.translate(0.5, 0.5); // A pixel's coordinates are those of its middle.
  bitmap.close();
  const unit = size[0] / 640;
  const stroke = (colour, width, trace) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width * unit, lineCap: "round" });
    pen.beginPath();
    trace();
    pen.stroke();
  };
  const ring = ([x, y], radius) => {
    pen.moveTo(x + radius * unit, y);
    pen.arc(x, y, radius * unit, 0, 2 * Math.PI);
  };
  const cross = ([x, y], radius) => {
    for (const [dx, dy] of [[radius * unit, 0], [0, radius * unit]]) {
      pen.moveTo(x - dx, y - dy);
      pen.lineTo(x + dx, y + dy);
    }
  };
  const ray = ([origin], tip) => [origin, tip].forEach(([x, y]) => pen.lineTo(x, y));
  if (seen && mode !== "draft") {
    stroke(SEEN, 2, () => seen.points.forEach((point) => ring(point, 5)));
    seen.axes.slice(1).forEach((tip, k) => stroke(AXES[k], 3, () => ray(seen.axes, tip)));
  }
  if (predicted && mode === "predicted") {
    stroke(PREDICTED, 1.5, () => {
      predicted.points.forEach((point) => cross(point, 8));
      predicted.axes.slice(1).forEach((tip) => {
        pen.moveTo(...tip);
        ray(predicted.axes, tip);
      });
    });
    stroke(CORNER, 3, () => predicted.corner.forEach((point) => ring(point, 14)));
    stroke(TIP, 2.5, () => predicted.tip?.forEach((point) => [ring(point, 10), cross(point, 16)]));
  }
}

setInterval(() => {
  if (socket || !isWanted()) return;
  socket = openSocket("pictures");
  socket.binaryType = "arraybuffer";
  socket.onopen = askForNext;
  socket.onmessage = show;
  socket.onclose = () => {
    socket = null;
    setCaption({ trouble: "Waiting for an image" });
  };
}, IDLE_MS);
