"""Writes examples/ again, from simulated cells: ./run python test/make_examples.py"""

import shutil
from dataclasses import replace

import cv2
import numpy as np
import yaml

from bags import record_scene, recorder
from calib_ros import calibrate_hand_eye, save_result
from calib_ros.sim import puma
from calib_ros.sim.arms import PUMA
from calib_ros.sim.camera import CAMERA
from calib_ros.sim.cells import SCENARIOS, FlawedCell
from calib_ros.sim.clouds import CloudCell, CloudScenario
from calib_ros.sim.scenes import SCENES
from support import PAIR_HEADER, ROOT, Scene, inv, jitter, pose, to_rows

FOLDER = ROOT / "examples"
POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
JOINTS = list(puma.chain().names)


def write(name, header, rows):
    np.savetxt(FOLDER / name, rows, "%.7f", ",", header=",".join(header), comments="")


def hand_eye():
    """A good arm with a wrist camera, whose lens and board are a little off."""
    cell = FlawedCell(replace(SCENARIOS["typical"], robot=PUMA), 3)
    first, second, fresh = cell.record(), cell.record(), cell.record(cell.stations(5))
    for name, each in (("samples", first), ("fresh", fresh)):
        write(
            f"{name}.csv",
            PAIR_HEADER,
            np.c_[to_rows(each.T_base_flange), to_rows(each.T_sensor_target)],
        )
    write(
        "joints.csv",
        JOINTS + PAIR_HEADER[7:],
        np.c_[first.joint_values, to_rows(first.T_sensor_target)],
    )
    (FOLDER / "robot.urdf").write_text(puma.urdf().replace(puma.FLANGE_FRAME, "tool0"))
    for name, each in (("result", first), ("newer", second)):
        result = calibrate_hand_eye(each.T_base_flange, each.T_sensor_target, "eye-in-hand")
        save_result(result, FOLDER / f"{name}.json")

    robot, sensor = first.T_base_flange[:10], first.T_sensor_target[:10]
    saved = [
        {
            "effector_wrt_world": a.ravel().round(7).tolist(),
            "object_wrt_sensor": b.ravel().round(7).tolist(),
        }
        for a, b in zip(robot, sensor, strict=True)
    ]
    (FOLDER / "saved.yaml").write_text(yaml.safe_dump(saved, default_flow_style=None))
    with recorder(FOLDER / "my_bag") as bag:
        record_scene(bag, Scene(robot, sensor, "eye-in-hand", cell.tool, cell.base))
        links = ("base_link", "base", np.eye(4)), ("flange", "tool0", np.eye(4))
        bag.tf(1e9, *links, topic="/tf_static")


def images(rng):
    board = SCENES["images"](rng)
    flanges = puma.chain().pose(board.stations[:8])
    write("poses.csv", POSE, to_rows(flanges))
    (FOLDER / "images").mkdir()
    for index, flange in enumerate(flanges):
        cv2.imwrite(
            str(FOLDER / f"images/{index}.jpg"),
            board.read(flange, rng),
            [cv2.IMWRITE_JPEG_QUALITY, 70],
        )
    fx, fy, cx, cy = CAMERA.intrinsics.tolist()
    lens = {
        "camera_matrix": {"data": [fx, 0, cx, 0, fy, cy, 0, 0, 1]},
        "distortion_coefficients": {"data": CAMERA.distortion.tolist()},
    }
    (FOLDER / "camera.yaml").write_text(yaml.safe_dump(lens, default_flow_style=None))


def clouds(rng):
    flanges, views = CloudCell(CloudScenario(), 0).record()
    write("scan-poses.csv", POSE, to_rows(flanges))
    (FOLDER / "scans").mkdir()
    for index, points in enumerate(views):
        some = rng.permutation(points[np.isfinite(points).all(axis=1)])[:600]
        fields = "".join(f"property float {axis}\n" for axis in "xyz")
        header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(some)}\n{fields}end_header\n"
        (FOLDER / f"scans/{index}.ply").write_bytes(header.encode() + some.astype("<f4").tobytes())


def touches(rng):
    turned = pose([np.pi, 0, 0], [0.5, 0.1, 0.2]) @ pose(rng.uniform(-0.7, 0.7, (8, 3)))
    write(
        "touches.csv",
        POSE,
        to_rows(jitter(turned, rng, 1e-4, 0) @ inv(pose(positions=[0, 0, 0.2]))),
    )
    dot, plates = (SCENES[name](rng) for name in ("tcf", "planes"))
    flanges = puma.chain().pose(dot.stations[:9])
    write(
        "moves.csv",
        PAIR_HEADER[:9],
        np.c_[to_rows(flanges), [dot.read(T, rng)[:2] for T in flanges]],
    )
    rows = [[*JOINTS, "feature"], *np.c_[plates.stations.round(7).astype(str), plates.labels]]
    (FOLDER / "contacts.csv").write_text("".join(",".join(row) + "\n" for row in rows))


def parts(rng):
    spots = np.array([[x, y, 0.1] for x in (0.3, 0.4, 0.5) for y in (0, 0.1)])
    moved = (pose([0, 0, 0.004], [0.001, -0.002, 0]) @ pose(positions=spots))[:, :3, 3]
    deviations = (moved - spots + rng.normal(0, 3e-5, spots.shape))[:, :2]
    write("features.csv", ["x", "y", "z", "dx", "dy"], np.c_[spots, deviations])
    write("targets.csv", POSE[:3], [[0.35, 0.05, 0.1], [0.45, 0.05, 0.1]])
    names = [f"{side}_{axis}" for side in ("nominal", "reached") for axis in "xyz"]
    write("map.csv", names, np.c_[spots, 1.002 * spots + rng.normal(0, 1e-5, spots.shape)])


if __name__ == "__main__":
    for path in FOLDER.glob("*"):
        if path.is_dir():
            shutil.rmtree(path)
    hand_eye()
    for make in (images, clouds, touches, parts):
        make(np.random.default_rng(0))
