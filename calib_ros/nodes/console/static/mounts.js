// A picture of each mount.

import { h } from "./dom.js";

export const MOUNTS = {
  "eye-in-hand": { title: "Eye in hand", text: "The sensor rides on the flange" },
  "eye-to-hand": { title: "Eye to hand", text: "The sensor is fixed; the target rides" },
};

const at = (x, y, turn, ...parts) => h("g", { transform: `translate(${x} ${y}) rotate(${turn})` }, parts);
const camera = (reach) => [
  h("path.beam", { d: `M0 12L${-0.45 * reach} ${reach}H${0.45 * reach}Z` }),
  h("rect.sensor", { x: -11, y: -6, width: 22, height: 14, rx: 3 }),
  h("rect.sensor", { x: -5, y: 7, width: 10, height: 6, rx: 1 }),
];
const board = () => [
  h("rect.board", { x: -24, y: -4, width: 48, height: 8 }),
  [0, 1, 2, 3, 4, 5].map((k) => h("rect.square", { x: 8 * k - 24, y: k % 2 ? -4 : 0, width: 8, height: 4 })),
];

function arm(joints) {
  return [
    h("path.ground", { d: "M8 112H212" }),
    h("rect.joint", { x: 26, y: 100, width: 36, height: 12, rx: 2 }),
    h("polyline.link", { points: joints.flat().join(" ") }),
    joints.slice(0, -1).map(([cx, cy]) => h("circle.joint", { cx, cy, r: 7 })),
  ];
}

export function mountPicture(mount) {
  const parts = mount === "eye-in-hand"
    ? [arm([[44, 96], [62, 40], [128, 16], [150, 34]]), at(153, 41, 0, camera(62)), at(153, 107, 0, board())]
    : [
      arm([[44, 96], [48, 38], [92, 50], [110, 66]]),
      h("path.ground", { d: "M200 112V22H186" }),
      at(180, 25, 58, camera(70)),
      at(116, 66, 58, board()),
    ];
  return h("svg.mount", { viewBox: "0 0 220 118", "aria-hidden": "true" }, parts);
}
