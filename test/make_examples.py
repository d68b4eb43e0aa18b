"""Writes examples/ again, from simulated cells: ./run python test/make_examples.py

Then bring the manual up to date with manual_output.py.
"""

import shutil
from dataclasses import replace

import cv2
import numpy as np
import yaml

from bags import record_scene, recorder
from calib_ros import calibrate_from_corners, calibrate_hand_eye, save_result
from calib_ros.files.cameras import camera_yaml
from calib_ros.sim import puma
from calib_ros.sim.arms import PUMA
from calib_ros.sim.camera import CAMERA, HEIGHT, WIDTH
from calib_ros.sim.cells import LENS, SCENARIOS, FlawedCell
from calib_ros.sim.clouds import CloudCell, CloudScenario
from calib_ros.sim.planes import PLATES, ProbingCell
from calib_ros.sim.scenes import SCENES
from support import PAIR_HEADER, ROOT, Scene, inv, jitter, pose, to_rows

FOLDER = ROOT / "examples"
POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
JOINTS = list(puma.chain().names)
URDF = puma.urdf().replace(puma.FLANGE_FRAME, "tool0")


def write(name, header, rows):
    np.savetxt(FOLDER / name, rows, "%.7f", ",", header=",".join(header), comments="")


def write_labelled(name, header, labels, rows):
    """``labels`` fill the first columns."""
    np.savetxt(
        FOLDER / name,
        np.c_[labels, np.char.mod("%.7f", rows)],
        "%s",
        ",",
        header=",".join(header),
        comments="",
    )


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
    scalar_first = to_rows(first.T_sensor_target)[:, [0, 1, 2, 6, 3, 4, 5]]
    write("mistake.csv", PAIR_HEADER, np.c_[to_rows(first.T_base_flange), scalar_first])
    (FOLDER / "robot.urdf").write_text(URDF)
    for name, each in (("result", first), ("newer", second)):
        result = calibrate_hand_eye(each.T_base_flange, each.T_sensor_target, "eye-in-hand")
        save_result(result, FOLDER / f"{name}.json")
    fitted = calibrate_from_corners(
        None,
        first.corners.round(2),
        "eye-in-hand",
        target="chessboard:8x6:30mm",
        camera=LENS.fields(),
        **cell.joints(first) | {"urdf": URDF, "flange_frame": "tool0"},
        free="geometry",
        fit_intrinsics=True,
    )
    save_result(fitted, FOLDER / "fitted.json")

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
        optical = pose(np.array([-1, 1, -1]) * 2 * np.pi / 27**0.5, [0, 0.015, 0])
        bag.tf(1e9, ("camera_link", "camera_color_optical_frame", optical), topic="/tf_static")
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
    (FOLDER / "camera.yaml").write_text(camera_yaml(CAMERA, (WIDTH, HEIGHT), "camera"))


def rig(rng):
    """Two cameras above the cell see a board on the flange, each in half of the poses."""
    cameras = {
        "left": pose([np.pi, 0.3, 0], [0.4, 0.3, 1.5]),
        "right": pose([np.pi, -0.2, 0.2], [0.7, -0.4, 1.4]),
    }
    names = 14 * list(cameras)
    flanges = pose(rng.normal(0, 0.35, (28, 3)), rng.normal([0.6, 0, 0.5], 0.12, (28, 3)))
    boards = flanges @ pose(positions=[-0.1, -0.07, 0.05])
    views = jitter(inv([cameras[name] for name in names]) @ boards, rng, 2e-4, 6e-4)
    write_labelled(
        "rig.csv",
        ["sensor", "target", *PAIR_HEADER],
        [(name, "board") for name in names],
        np.c_[to_rows(flanges), to_rows(views)],
    )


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


def sockets_and_tracker(rng):
    """An arm that is up to 0.5 mm and 0.05° off its URDF, with a ball for a tip."""
    cell = ProbingCell.off_nominal(rng)
    sockets = {"a": pose(positions=[-0.2, 0.45, -0.4]), "b": pose(positions=[0.2, 0.45, -0.4])}
    seated = np.concatenate([cell.touch(at, 30, rng, size=(0, 0)) for at in sockets.values()])
    seated += rng.uniform(-5e-5, 5e-5, seated.shape)
    write_labelled("sockets.csv", ["feature", *JOINTS], np.repeat(list(sockets), 30), seated)
    values, _ = cell.record(PLATES, 15, 0.0, rng)
    tips = pose([0, 0, 2.0], [1.5, 0.5, -0.3]) @ pose(positions=cell.tips(values))
    measured = tips[:, :3, 3] + rng.normal(0, 2e-5, (len(tips), 3))
    write("tracker.csv", JOINTS + POSE[:3], np.c_[values, measured])


def parts(rng):
    spots = np.array([[x, y, 0.1] for x in (0.3, 0.4, 0.5) for y in (0, 0.1)])
    moved = (pose([0, 0, 0.004], [0.001, -0.002, 0]) @ pose(positions=spots))[:, :3, 3]
    deviations = (moved - spots + rng.normal(0, 3e-5, spots.shape))[:, :2]
    write("features.csv", ["x", "y", "z", "dx", "dy"], np.c_[spots, deviations])
    holes = [[0.35, 0.05, 0.1], [0.45, 0.05, 0.1]]
    write_labelled("targets.csv", ["label", *POSE[:3]], ["hole_1", "hole_2"], holes)
    names = [f"{side}_{axis}" for side in ("nominal", "reached") for axis in "xyz"]
    write("map.csv", names, np.c_[spots, 1.002 * spots + rng.normal(0, 1e-5, spots.shape)])


if __name__ == "__main__":
    for path in FOLDER.glob("*"):
        if path.is_dir():
            shutil.rmtree(path)
    hand_eye()
    for make in (images, clouds, rig, touches, sockets_and_tracker, parts):
        make(np.random.default_rng(0))
