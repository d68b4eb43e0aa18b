// What the operator is told of each kind of calibration. The console says which kinds there are.

const KINDS = {
  "hand-eye": {
    title: "Camera to robot",
    text: "From a printed target, or a marker",
    advice: "Take about 15 poses. Tilt by 20° or more about different axes, with the target in view.",
  },
  clouds: {
    title: "Depth camera, laser",
    text: "From views of a bare table or a sphere",
    advice: "Take 15 views, or 40 laser profiles: some square to the table, most tilted by 35° to all sides, from near and far.",
    motion: "generated",
  },
  cell: {
    title: "Several sensors",
    text: "Any number of cameras and targets at once",
    advice: "Take about 15 poses in view of each sensor. Tilt by 20° or more about different axes.",
    motion: "generated",
  },
  tcp: {
    title: "Tool tip",
    text: "From touches of one fixed point",
    advice: "Put the tip on one fixed point from six or more sides, tilted by 30° or more.",
    labels: ["tip", "tool+x", "tool+y", "tool+z", "tool-x", "tool-y", "tool-z", "origin", "x-point", "xy-point"],
  },
  tcf: {
    title: "Tool on a SCARA",
    text: "A camera or a nozzle that moves in a plane",
    advice: "Read at a start, after a shift across most of the view, and after a turn of 45° or more. Repeat.",
    labels: ["reversed"],
    motion: "tcf",
  },
  part: {
    title: "Part's frame",
    text: "Where a part really lies",
    advice: "Bring the sensor's frame to each nominal feature, and take a sample there.",
    labels: [],
  },
  compensation: {
    title: "Local error",
    text: "The robot's error in one region",
    advice: "Bring the sensor's frame to known points all over the region.",
  },
  planes: {
    title: "Arm, by planes",
    text: "Its geometry, from a probe on plates",
    advice: "Touch each plate 20 times or more, in varied postures. Give each plate a label of its own.",
    labels: [],
  },
  points: {
    title: "Arm, by sockets",
    text: "Its geometry, from a ball in sockets",
    advice: "Seat the ball in each socket from many sides. Give each socket a label of its own.",
    labels: [],
  },
  positions: {
    title: "Arm, by tracker",
    text: "Its geometry, from measured positions",
    advice: "Take 40 or more poses all over the workspace, in varied postures.",
  },
};

export function kindOf(name) {
  return KINDS[name] ?? { title: name, text: "", advice: "Take samples in varied poses." };
}
