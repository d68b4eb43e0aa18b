"""Reading long bags, beside a loop that only deserialises them."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.output import CACHE, ROOT, Tables, table
from calib_ros.geometry import se3
from calib_ros.sim.camera import CAMERA, TARGET, Renderer
from calib_ros.sim.hand_eye import HandEyeCell

sys.path.append(str(ROOT / "test"))
from bags import START, recorder
from support import to_rows

BARE = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, raw in reader.messages():
        reader.deserialize(raw, connection.msgtype)
"""
OURS = """
from calib_ros.cli import main
assert main() == 0
"""
PEAK = "print(open('/proc/self/status').read())"
STATIONS = 20


def _record(path: Path, duration: int, images: bool) -> None:
    """tf at 500 Hz, and poses or images at 30 Hz. The robot rests at 20 stations."""
    cell, rng = HandEyeCell.standard("eye-in-hand"), np.random.default_rng(0)
    robot, sensor = cell.record(cell.stations(STATIONS, rng), rng)
    flanges, readings = to_rows(robot).tolist(), to_rows(sensor).tolist()
    centred, renderer = se3.pose(None, -TARGET.points.mean(axis=0)), Renderer(TARGET, CAMERA)
    pictures = [renderer.render(view @ centred, rng) for view in cell.sees(robot)]
    with recorder(path) as bag:
        if images:
            bag.camera(START, *CAMERA.intrinsics, CAMERA.distortion)
        for tick in range(500 * duration):
            station, seconds = tick * STATIONS // (500 * duration), START + tick / 500
            bag.tf(seconds, ("base", "flange", flanges[station]))
            if tick * 30 % 500 < 30 and images:
                bag.image(seconds, pictures[station])
            elif tick * 30 % 500 < 30:
                bag.pose(seconds, readings[station])


def _measure(program: str, *arguments: object) -> tuple[float, float]:
    """A whole process's seconds and peak megabytes."""
    start = time.perf_counter()
    command = [sys.executable, "-c", program + PEAK, *map(str, arguments)]
    status = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - start, int(status.split("VmHWM:")[1].split()[0]) / 1024


def run() -> Tables:
    rows = []
    CACHE.mkdir(exist_ok=True)
    for duration, images in ((60, False), (600, False), (20, True), (200, True)):
        kind = "images" if images else "poses"
        if not ((path := CACHE / f"{kind}-{duration}") / "metadata.yaml").exists():
            _record(path, duration, images)
        flags = ["--mount", "eye-in-hand", *["--target", TARGET.spec] * images]
        commands = (OURS, "hand-eye", path, *flags), (BARE, path)
        ours, bare = np.median(
            [[_measure(*command) for command in commands] for _ in range(3)], axis=0
        )
        rows.append([kind, duration, *ours, bare[0], ours[0] / bare[0]])
    yield (
        "bags",
        table(["Sensor", "Length, s", "Time, s", "Memory, MB", "Bare loop, s", "Ratio"], rows),
    )
