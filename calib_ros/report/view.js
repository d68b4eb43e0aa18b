// A 3-D view on a canvas. It draws the layers of shapes that calib_ros/report/shapes.py makes.
// Drag or the arrow keys turn it. Shift-drag or two fingers move it. A pinch, + and -, or the wheel
// (once the view has focus) zoom. A double click or Home shows everything again.

const HOME = { azimuth: -0.96, elevation: 0.42, zoom: 1, right: 0, down: 0 };
const RADIANS_PER_PIXEL = 0.008;
const KEY_PIXELS = 20;
const FILL = 0.88; // The share of the canvas that the scene takes at first.
const PICK_PIXELS = 12;
const ORDER = { floor: 0, label: 2 }; // Everything else lies between, sorted by depth.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The directions of right, down and away on the screen, in the scene. */
function screenAxes({ azimuth, elevation }) {
  const [ca, sa, ce, se] = [azimuth, elevation].flatMap((a) => [Math.cos(a), Math.sin(a)]);
  return [[-sa, ca, 0], [se * ca, se * sa, -ce], [-ce * ca, -ce * sa, -se]];
}

export class View {
  /** The canvas takes its size and its labels' colour from CSS. */
  constructor(canvas, scene = { layers: {} }) {
    this.canvas = canvas;
    this.layers = {};
    this.hidden = new Set();
    this.home = { ...HOME };
    this.camera = { ...HOME };
    this.framing = null;
    this.pointers = new Map();
    this.pointedAt = null;
    this.waiting = false;
    canvas.tabIndex = 0;
    canvas.style.touchAction = "none";
    canvas.style.cursor = "grab";
    this.listen();
    new ResizeObserver(() => this.redraw()).observe(canvas);
    this.show(scene);
  }

  /** Replace every layer. The camera stays where the user left it. */
  show(scene) {
    this.layers = {};
    this.home = { ...HOME, ...scene.camera };
    this.update(scene.layers);
  }

  /** Replace the layers that are named, and keep the others. */
  update(layers) {
    Object.assign(this.layers, layers);
    if (this.framing) this.redraw();
    else this.reset();
  }

  setVisible(name, visible) {
    this.hidden[visible ? "delete" : "add"](name);
    this.redraw();
  }

  /** Go back to the first angle, and fit what is visible now. */
  reset() {
    this.camera = { ...this.home };
    const points = this.shapes().filter((s) => s.kind !== "floor").flatMap((s) => s.points);
    const axes = screenAxes(this.camera);
    const spans = axes.map((axis) => points.reduce(
      ([low, high], point) => [Math.min(low, dot(axis, point)), Math.max(high, dot(axis, point))],
      [Infinity, -Infinity],
    ));
    const middle = spans.map(([low, high]) => (low + high) / 2);
    this.framing = points.length ? {
      centre: [0, 1, 2].map((k) => dot(middle, axes.map((axis) => axis[k]))),
      extent: spans.map(([low, high]) => Math.max(high - low, 0.01)),
    } : null;
    this.redraw();
  }

  shapes() {
    return Object.entries(this.layers).flatMap(([name, all]) => (this.hidden.has(name) ? [] : all));
  }

  redraw() {
    if (this.waiting) return;
    this.waiting = true;
    requestAnimationFrame(() => {
      this.waiting = false;
      this.draw();
    });
  }

  draw() {
    const { canvas, camera, framing } = this;
    const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    if (!framing || !width || !height) return;
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    pen.lineCap = pen.lineJoin = "round";
    pen.font = "12px system-ui, sans-serif";
    const scale = FILL * camera.zoom * Math.min(width / framing.extent[0], height / framing.extent[1]);
    const axes = screenAxes(camera);
    const project = (point) => {
      const [x, y, depth] = axes.map((axis) => dot(axis, point) - dot(axis, framing.centre));
      return [width / 2 + camera.right + scale * x, height / 2 + camera.down + scale * y, depth];
    };
    const placed = this.shapes().map((shape) => {
      const pixels = shape.points.map(project);
      const depth = pixels.reduce((sum, pixel) => sum + pixel[2], 0) / pixels.length;
      return { shape, pixels, depth, order: ORDER[shape.kind] ?? 1 };
    });
    placed.sort((a, b) => a.order - b.order || b.depth - a.depth);
    const ink = getComputedStyle(canvas).color;
    const taken = [];
    for (const { shape, pixels } of placed) {
      pen.globalAlpha = shape.opacity;
      pen.strokeStyle = pen.fillStyle = shape.colour || ink;
      if (shape.kind === "label") drawLabel(pen, shape.text, pixels[0], width, taken);
      else drawShape(pen, shape, pixels, scale);
    }
    this.drawTip(pen, placed, width);
  }

  /** The text of the dot that is pointed at. */
  drawTip(pen, placed, width) {
    if (!this.pointedAt) return;
    const gap = ({ pixels: [[x, y]] }) => Math.hypot(x - this.pointedAt[0], y - this.pointedAt[1]);
    const near = placed.filter((p) => p.shape.kind === "dot" && p.shape.text && gap(p) < PICK_PIXELS);
    if (!near.length) return;
    const { shape, pixels: [[x, y]] } = near.reduce((a, b) => (gap(a) < gap(b) ? a : b));
    const length = pen.measureText(shape.text).width + 12;
    const [left, top] = [clamp(x - length / 2, 0, width - length), y < 32 ? y + 10 : y - 30];
    pen.globalAlpha = 1;
    pen.fillStyle = "#1c2630";
    pen.fillRect(left, top, length, 20);
    pen.fillStyle = "#fff";
    pen.fillText(shape.text, left + 6, top + 14);
  }

  turn(right, down) {
    const { camera } = this;
    camera.azimuth -= RADIANS_PER_PIXEL * right;
    camera.elevation = clamp(camera.elevation + RADIANS_PER_PIXEL * down, -Math.PI / 2, Math.PI / 2);
    this.redraw();
  }

  move(right, down) {
    this.camera.right += right;
    this.camera.down += down;
    this.redraw();
  }

  /** Zoom about a pixel, by default the middle. */
  zoom(factor, about) {
    const { camera, canvas } = this;
    const [x, y] = about ? [about[0] - canvas.clientWidth / 2, about[1] - canvas.clientHeight / 2] : [0, 0];
    const change = clamp(camera.zoom * factor, 0.1, 200) / camera.zoom;
    camera.zoom *= change;
    this.move((change - 1) * (camera.right - x), (change - 1) * (camera.down - y));
  }

  drag(event) {
    const [now, was] = [[event.offsetX, event.offsetY], this.pointers.get(event.pointerId)];
    this.pointedAt = was ? null : now;
    if (!was) return this.redraw();
    const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    const [right, down] = [now[0] - was[0], now[1] - was[1]];
    this.pointers.set(event.pointerId, now);
    if (other) {
      const spread = ([x, y]) => Math.max(Math.hypot(x - other[0], y - other[1]), 1);
      this.move(right / 2, down / 2);
      return this.zoom(spread(now) / spread(was), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
    }
    return event.shiftKey || event.buttons > 1 ? this.move(right, down) : this.turn(right, down);
  }

  listen() {
    const on = (type, handler) => this.canvas.addEventListener(type, handler, { passive: false });
    on("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      this.pointedAt = [event.offsetX, event.offsetY];
      this.pointers.set(event.pointerId, this.pointedAt);
      this.redraw();
    });
    on("pointermove", (event) => this.drag(event));
    on("pointerup", (event) => this.pointers.delete(event.pointerId));
    on("pointercancel", (event) => this.pointers.delete(event.pointerId));
    on("dblclick", () => this.reset());
    on("wheel", (event) => {
      // Someone who scrolls past the view is not caught by it.
      if (!event.ctrlKey && document.activeElement !== this.canvas) return;
      event.preventDefault();
      this.zoom(Math.exp(-0.002 * event.deltaY), [event.offsetX, event.offsetY]);
    });
    const keys = {
      ArrowLeft: () => this.turn(-KEY_PIXELS, 0),
      ArrowRight: () => this.turn(KEY_PIXELS, 0),
      ArrowUp: () => this.turn(0, -KEY_PIXELS),
      ArrowDown: () => this.turn(0, KEY_PIXELS),
      "+": () => this.zoom(1.25),
      "-": () => this.zoom(0.8),
      Home: () => this.reset(),
    };
    on("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      keys[event.key]();
    });
  }
}

function drawShape(pen, shape, pixels, scale) {
  pen.beginPath();
  if (shape.kind === "dot") {
    pen.arc(pixels[0][0], pixels[0][1], shape.size, 0, 2 * Math.PI);
    pen.fill();
    return;
  }
  for (const [x, y] of pixels) pen.lineTo(x, y);
  if (shape.kind === "face") {
    pen.fill();
    return;
  }
  pen.lineWidth = shape.kind === "rod" ? Math.max(shape.size * scale, 2) : shape.size;
  pen.stroke();
  if (shape.kind === "rod") { // A highlight makes it look round.
    pen.strokeStyle = "#ffffff40";
    pen.lineWidth *= 0.55;
    pen.stroke();
  }
}

/** Beside its point, and below any label that is there already. */
function drawLabel(pen, text, [x, y], width, taken) {
  const length = pen.measureText(text).width;
  const left = x + 10 + length > width && x < width ? x - 10 - length : x + 10;
  let line = y - 8;
  while (taken.some(([l, r, at]) => l < left + length && left < r && Math.abs(at - line) < 13)) line += 13;
  taken.push([left, left + length, line]);
  pen.strokeStyle = "#ffffffd0";
  pen.lineWidth = 3;
  pen.strokeText(text, left, line);
  pen.fillText(text, left, line);
}
