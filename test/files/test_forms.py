"""Poses in every form that people save them in, read through the one reader."""

# ruff: noqa: E501  (The tables below keep to one line for each form.)

import json
import pickle

import cv2
import numpy as np
import openpyxl
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from calib_ros import CalibrationError, read_poses
from calib_ros.files.sources import read_table
from support import scene, to_rows

TRUTH = scene(count=12, noise=0)
POSES, SEEN = TRUTH.robot, TRUTH.sensor
R, T, ROWS = POSES[:, :3, :3], POSES[:, :3, 3], to_rows(POSES)
TURNS = Rotation.from_matrix(R)
UR = np.c_[T, TURNS.as_rotvec()]
WXYZ = np.roll(ROWS[:, 3:], 1, axis=1)
KUKA, FANUC, ZYZ, XYZ = (
    np.c_[1000 * T, TURNS.as_euler(order, degrees=True)] for order in ("ZYX", "xyz", "ZYZ", "XYZ")
)


def each(template, rows, before="", after=""):
    """A line for each row; {k} counts them, and {row} is the whole row."""
    lines = (
        template.format(*row.ravel().tolist(), k=k + 1, row=row, listed=row.tolist())
        for k, row in enumerate(np.asarray(rows))
    )
    return before + "\n".join(lines) + "\n" + after


def spaced(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in np.asarray(rows).tolist())


def message(row):
    return {
        "position": dict(zip("xyz", row[:3].tolist(), strict=True)),
        "orientation": dict(zip("xyzw", row[3:].tolist(), strict=True)),
    }


SIX = ", ".join(["{}"] * 6)
TEXTS = {
    "lists": ("ur", each("{listed}", UR)),
    "one list": ("ur", str(UR.tolist())),
    "lists through a spreadsheet": ("ur", each('"[' + '"," '.join(["{}"] * 6) + ']"', UR)),
    "python source": ("ur", each("    {listed},", UR, "# from the pendant\nposes = [\n", "]\n")),
    "numpy's printout": ("ur", str(UR)),
    "wrapped arrays": ("ur", each("{row!r}", UR)),
    "numpy scalars": ("ur", each("[" + ", ".join(["np.float64({})"] * 6) + "]", UR)),
    "remarks after lists": ("ur", "".join(f"{r.tolist()}, {'ok' if k % 3 else 'dark'}\n" for k, r in enumerate(UR))),
    "counted lists": ("ur", each("Pose {k}: {listed}", UR)),
    "counted tuples": ("ur", each("{k}, (" + SIX + ")", UR)),
    "a log": ("ur", each("2024-03-01 10:15:{k:02d} INFO pose: {listed}", UR)),
    "named lists": ("ur", "".join(f"{chr(97 + k)}side = {r.tolist()}\n" for k, r in enumerate(UR))),
    "labels": ("fanuc", each("X: {} Y: {} Z: {} Rx: {} Ry: {} Rz: {}", FANUC)),
    "labels with units": ("kuka", each("P{k} x={} mm, y={} mm, z={} mm, a={}°, b={}°, c={}°", KUKA)),
    "a label a line": ("kuka", each("Pose {k}\nX={}\nY={}\nZ={}\nA={}\nB={}\nC={}\n", KUKA)),
    "two lists a line": ("ros", each("([{}, {}, {}], [{}, {}, {}, {}])", ROWS)),
    "two lines a pose": ("ros", each("{} {} {}\n{} {} {} {}", ROWS)),
    "printed matrices": (None, each("{row}", POSES)),
    "headed matrices": (None, each("--- Pose {k} ---\n{row}\n", POSES)),
    "blocks": (None, "\n".join(map(spaced, POSES))),
    "counted blocks": (None, "12\n" + "\n".join(map(spaced, POSES))),
    "headed blocks": (None, "".join(f"pose {k}:\n{spaced(m)}" for k, m in enumerate(POSES))),
    "commented blocks": (None, "".join(f"# pose {k}\n{spaced(m)}" for k, m in enumerate(POSES))),
    "blocks of three rows": (None, "".join(spaced(m[:3], ",") for m in POSES)),
    "blocks side by side": (None, spaced(np.hstack(POSES), ",")),
    "flat matrices": (None, spaced(POSES.reshape(-1, 16))),
    "flat by columns": (None, spaced(POSES.swapaxes(1, 2).reshape(-1, 16))),
    "rotation then position": (None, spaced(np.c_[R.reshape(-1, 9), T])),
    "R and t": (None, "".join(f"Image {k}\nR:\n{m[:3, :3]}\nt:\n{m[:3, 3:]}\n" for k, m in enumerate(POSES))),
    "rvec and tvec": (None, each("tvec: [{} {} {}]\nrvec: [{} {} {}]", UR)),
    "topic echo": (None, yaml.safe_dump_all({"header": {"frame_id": "base"}, "pose": message(r)} for r in ROWS)),
    "dicts a line": (None, "".join(f"{message(row)}\n" for row in ROWS)),
    "tf2_echo": (None, "".join(f"At time {k}.5\n- Translation: {m[:3, 3].round(3).tolist()}\n- Rotation: in Quaternion {r[3:].round(3).tolist()}\n- Matrix:\n{spaced(m)}" for k, (m, r) in enumerate(zip(POSES, ROWS, strict=True)))),
    "tf_echo": ("ros", each("At time {k}.5\n- Translation: [{}, {}, {}]\n- Rotation: in Quaternion [{}, {}, {}, {}]\n   in RPY (degree) [1.0, 2.0, 3.0]", ROWS)),
    "matlab source": (None, "".join(f"A(:,:,{k + 1}) = [{spaced(m).strip().replace(chr(10), ';')}];\n" for k, m in enumerate(POSES))),
    "full-width commas": ("kuka", each("点{k}：" + "，".join(["{}"] * 6), KUKA)),
    "an index": ("ur", each("{k}," + SIX, UR)),
    "a name": ("ur", each("img_{k}.png " + " ".join(["{}"] * 6), UR)),
    "a flag after": ("kuka", each(SIX + ",2", KUKA)),
    "quaternion first": ("ros", spaced(np.roll(ROWS, 4, axis=1))),
    "pandas": ("ur", each("{k}," + SIX, UR, ",0,1,2,3,4,5\n")),
    "lists in cells": ("ur", each('{k},"{listed}"', UR, "id,tcp_pose\n")),
    "unknown names": ("kuka", each(SIX, KUKA, "横,纵,高,甲,乙,丙\n")),
    "unknown angles": ("kuka", each(SIX, KUKA, "x,y,z,Drehung,Neigung,Rollen\n")),
    "rostopic": (None, each("{k}," + SIX + ",{}", ROWS, "%time," + ",".join([*(f"field.pose.position.{a}" for a in "xyz"), *(f"field.pose.orientation.{a}" for a in "xyzw")]) + "\n")),
    "camel case": (None, each(SIX + ",{}", np.c_[T, WXYZ], "PosX,PosY,PosZ,QuatW,QuatX,QuatY,QuatZ\n")),
    "named entries": (None, spaced(POSES[:, :3].reshape(-1, 12), ",").join(["r11,r12,r13,tx,r21,r22,r23,ty,r31,r32,r33,tz\n", ""])),
    "angles in their order": ("kuka", each(SIX, KUKA, "x,y,z,rz,ry,rx\n")),
    "units in cells": ("fixed-xyz", each("{}mm,{}mm,{}mm,{}°,{}°,{}°", FANUC, "x,y,z,rx,ry,rz\n")),
    "thousands": ("kuka-um", each(",".join(['"{:,.3f}"'] * 3 + ['"{:.7f}"'] * 3), KUKA * [1e3, 1e3, 1e3, 1, 1, 1], "X,Y,Z,A,B,C\n")),
    "o a t": (None, each(SIX, ZYZ, "X,Y,Z,O,A,T\n")),
    "urscript": (None, each("  movel(p{listed}, a=1.2)", UR, "def f():\n  set_tcp(p[0,0,0.1,0,0,0])\n  # movel(p[1,1,1,0,0,0])\n", "end\n")),
    "polyscope": (None, each("global W_{k}_p=p{listed}\nglobal W_{k}_q=[1,2,3,4,5,6]", UR[::-1], "global Plane=p[1,0,0,0,0,0]\n") + "".join(f"movej(get_inverse_kin(W_{k}_p, qnear=W_{k}_q))\n" for k in range(12, 0, -1))),
    "krl": (None, each("DECL E6POS XP{k}={{X {},Y {},Z {},A {},B {},C {},S 2,T 3}}", KUKA, "DEFDAT c\nDECL FRAME F={X 1,Y 2,Z 3,A 0,B 0,C 0}\n")),
    "rapid": (None, each("CONST robtarget p{k}:=[[{},{},{}],[{},{},{},{}],[0,0,0,0],[9E9,9E9,9E9,9E9,9E9,9E9]];", np.c_[1000 * T, WXYZ], "PERS tooldata t:=[TRUE,[[0,0,9],[1,0,0,0]],[1,[0,0,1],[1,0,0,0],0,0,0]];\n", each("MoveL p{k},v100,fine,t;", T))),
    "fanuc": (None, each("P[{k}]{{\n GP1:\n UF : 0, UT : 1,\n X = {} mm, Y = {} mm, Z = {} mm,\n W = {} deg, P = {} deg, R = {} deg\n}};", FANUC, "/PROG C\n/POS\n")),
    "drl": (None, each("movel(posx(" + SIX + "), v=30)", ZYZ)),
    "mecademic": (None, each("MovePose(" + SIX + ")", XYZ)),
    "melfa": (None, each("P{k}=(" + SIX + ",0,0)(7,0)", FANUC)),
    "inform": (None, each("C{k:05d}=" + SIX, FANUC, "/JOB\n///RECTAN\n///RCONF 0,0,0,0\n")),
    "as": (None, each("p{k} " + " ".join(["{:.6f}"] * 6), ZYZ, ".JOINTS\n#h 1 2 3 4 5 6\n.END\n.TRANS\n", ".END\n")),
}  # fmt: skip


@pytest.mark.parametrize("form", TEXTS)
def test_poses_in_text(tmp_path, form):
    notation, text = TEXTS[form]
    (tmp_path / "it.txt").write_text(text, encoding="utf-8")
    assert_allclose(read_poses(tmp_path / "it.txt", notation), POSES, atol=1e-7)


def parts(poses):
    return poses[:, :3, :3], poses[:, :3, 3:]


DUMPS = {
    "stacks": {"robot_poses": POSES, "marker_poses": SEEN, "camera_matrix": np.diag([600, 600, 1])},
    "opencv's arguments": dict(zip(["R_gripper2base", "t_gripper2base", "R_target2cam", "t_target2cam"], parts(POSES) + parts(SEEN), strict=True)),
    "rvecs": {"T_base_ee": POSES, "rvecs": Rotation.from_matrix(SEEN[:, :3, :3]).as_rotvec()[..., None], "tvecs": SEEN[:, :3, 3:], "joints": UR},
    "pages": {"armMat": np.moveaxis(POSES, 0, 2), "camMat": np.moveaxis(SEEN, 0, 2)},
    "numbered": {f"{name}_{k}": m for name, ms in (("hand", POSES), ("eye", SEEN)) for k, m in enumerate(ms)},
}  # fmt: skip


def plain(dump):
    return {name: value.tolist() for name, value in dump.items()}


def file_storage(path, dump):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in dump.items():
        storage.write(name, value)
    storage.release()


SAVERS = {
    "json": lambda path, dump: path.write_text(json.dumps(plain(dump))),
    "yaml": lambda path, dump: path.write_text(yaml.safe_dump(plain(dump))),
    "npz": lambda path, dump: np.savez(path, **dump),
    "mat": savemat,
}


def assert_both(path):
    assert_allclose(read_poses(path, key="robot"), POSES, atol=1e-7)
    assert_allclose(read_poses(path, key="sensor"), SEEN, atol=1e-7)


@pytest.mark.parametrize("suffix", SAVERS)
@pytest.mark.parametrize("layout", DUMPS)
def test_arrays_that_a_script_dumped(tmp_path, layout, suffix):
    SAVERS[suffix](tmp_path / f"it.{suffix}", DUMPS[layout])
    assert_both(tmp_path / f"it.{suffix}")


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_opencvs_file_storage(tmp_path, suffix):
    file_storage(tmp_path / f"it.{suffix}", DUMPS["numbered"])
    assert_both(tmp_path / f"it.{suffix}")


SAMPLES = [
    {
        "image": f"{k}.png",
        "joint_positions": [0.1] * 6,
        "robot_pose": message(a),
        "board": {
            "translation_mm": (1000 * b[:3]).tolist(),
            "quat_wxyz": np.roll(b[3:], 1).tolist(),
        },
        "corners": [[1.5, 2.5]] * 40,
    }
    for k, (a, b) in enumerate(zip(ROWS, to_rows(SEEN), strict=True))
]
RECORDS = {
    "list": json.dumps(SAMPLES),
    "nested": json.dumps(
        {"format": "mine", "result": np.eye(4).tolist(), "data": {"samples": SAMPLES}}
    ),
    "lines": "\n".join(map(json.dumps, SAMPLES)),
    "by number": json.dumps({f"sample_{k}": s for k, s in enumerate(SAMPLES)}, sort_keys=True),
    "by name": json.dumps({chr(97 + k): sample for k, sample in enumerate(SAMPLES)}),
}


@pytest.mark.parametrize("layout", RECORDS)
def test_records_that_a_script_dumped(tmp_path, layout):
    (tmp_path / "it.json").write_text(RECORDS[layout])
    assert_both(tmp_path / "it.json")


BOTH = np.c_[ROWS, to_rows(SEEN)]
PAIRS = {
    "prefixes": spaced(BOTH, ",").join([",".join(f"{s}_{n}" for s in ("ee", "tag") for n in ["x", "y", "z", "qx", "qy", "qz", "qw"]) + "\n", ""]),
    "suffixes": spaced(BOTH, ",").join([",".join(f"{n}_{s}" for s in ("tcp", "cam") for n in ["tx", "ty", "tz", "qx", "qy", "qz", "qw"]) + "\n", ""]),
    "printed": "".join(f"Sample {k}\nRobot pose:\n{a}\nMarker pose:\n{b}\n" for k, (a, b) in enumerate(zip(POSES, SEEN, strict=True))),
    "alternating": "".join(f"hand,{spaced([a.ravel()], ',')}eye,{spaced([b.ravel()], ',')}" for a, b in zip(POSES, SEEN, strict=True)),
    "under headings": each("Robot:\n position: [{}, {}, {}]\n quaternion xyzw: [{}, {}, {}, {}]\nCamera:\n position: [{}, {}, {}]\n quaternion xyzw: [{}, {}, {}, {}]", BOTH),
}  # fmt: skip


@pytest.mark.parametrize("form", PAIRS)
def test_both_sides_in_one_text(tmp_path, form):
    (tmp_path / "it.txt").write_text(PAIRS[form])
    assert_both(tmp_path / "it.txt")


ONE_POSE = {
    "matrix.txt": (None, lambda path, k: np.savetxt(path, POSES[k])),
    "column.txt": ("ur", lambda path, k: np.savetxt(path, UR[k])),
    "row.csv": ("kuka", lambda path, k: path.write_text(spaced([KUKA[k]], ","))),
    "headed.csv": (None, lambda path, k: path.write_text("x,y,z,qx,qy,qz,qw\n" + spaced([ROWS[k]], ","))),
    "ur.txt": (None, lambda path, k: path.write_text(f"p{UR[k].tolist()}")),
    "printed.txt": (None, lambda path, k: path.write_text(f"R:\n{R[k]}\nt:\n{T[k]}")),
    "array.npy": (None, lambda path, k: np.save(path, POSES[k].astype(np.float32))),
    "parts.npz": (None, lambda path, k: np.savez(path, R=R[k], t=T[k])),
    "message.yaml": (None, lambda path, k: path.write_text(yaml.safe_dump(message(ROWS[k])))),
    "message.txt": (None, lambda path, k: path.write_text(yaml.safe_dump(message(ROWS[k])))),
    "visp.yaml": ("ur", lambda path, k: path.write_text(yaml.safe_dump({"rows": 6, "cols": 1, "data": UR[k, :, None].tolist()}))),
    "storage.xml": (None, lambda path, k: file_storage(path, {"PoseState": POSES[k]})),
    "bare.json": (None, lambda path, k: path.write_text(json.dumps(POSES[k].tolist()))),
}  # fmt: skip


@pytest.mark.parametrize("name", ONE_POSE)
def test_a_folder_with_a_file_for_each_pose_in_natural_order(tmp_path, name):
    notation, save = ONE_POSE[name]
    for k in range(len(POSES)):
        save(tmp_path / name.replace(".", f"_{k}."), k)
        (tmp_path / f"image_{k}.png").write_bytes(b"")
        np.save(tmp_path / f"depth_{k}.npy", np.zeros((30, 40)))
    (tmp_path / "README.md").write_text("Recorded on day 3.")
    assert_allclose(read_poses(tmp_path, notation), POSES, atol=1e-6)


@pytest.mark.parametrize(
    "names", [("pose_fPe_{}.txt", "pose_cPo_{}.txt"), ("arm/{}.txt", "tag/{}.txt")]
)
def test_both_sides_in_one_folder(tmp_path, names):
    for name, poses in zip(names, (POSES, SEEN), strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        for k, matrix in enumerate(poses):
            np.savetxt(tmp_path / name.format(k), matrix)
    assert_both(tmp_path)


def test_a_folder_of_stacks_or_with_a_folder_for_each_sample(tmp_path):
    for name in ("stacks", "parts", *(f"samples/sample_{k}" for k in range(12))):
        (tmp_path / name).mkdir(parents=True)
    np.savetxt(tmp_path / "stacks/robot_poses.txt", POSES.reshape(-1, 4))
    np.save(tmp_path / "stacks/marker_poses.npy", SEEN)
    for name, array in DUMPS["opencv's arguments"].items():
        np.save(tmp_path / f"parts/{name}.npy", array)
    for k in range(12):
        np.savetxt(tmp_path / f"samples/sample_{k}/tcp.txt", POSES[k])
        np.savetxt(tmp_path / f"samples/sample_{k}/board.txt", SEEN[k])
    for name in ("stacks", "parts", "samples"):
        assert_both(tmp_path / name)


def test_a_workbook_with_a_sheet_for_each_side(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title, poses in (("Robot", POSES), ("Camera", SEEN)):
        sheet = book.create_sheet(title)
        for row in [
            ["Run 3"],
            [],
            ["x", "y", "z", "qx", "qy", "qz", "qw"],
            *to_rows(poses).tolist(),
        ]:
            sheet.append([None, *row])
    book.save(tmp_path / "it.xlsx")
    assert_both(tmp_path / "it.xlsx")


def test_stacks_whose_roles_are_not_plain_are_listed(tmp_path):
    np.savez(tmp_path / "it.npz", A=POSES, B=SEEN)
    with pytest.raises(CalibrationError, match=r"'A' \(12 matrices\) and 'B' \(12 matrices\)"):
        read_poses(tmp_path / "it.npz", key="robot")
    assert_allclose(read_poses(tmp_path / "it.npz", key="B"), SEEN, atol=1e-12)


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


@pytest.mark.parametrize("name", ["it.pkl", "it.txt", "it.npy", "it.npz", "it.yaml", "in/1.pkl"])
def test_nothing_is_unpickled_and_the_header_that_would_do_is_shown(tmp_path, name):
    path, trap = tmp_path / name, Trap(tmp_path / "sprung")
    path.parent.mkdir(exist_ok=True)
    if name.endswith((".npy", ".npz")):
        (np.save if name.endswith("y") else np.savez)(path, np.array([trap]))
    else:
        path.write_bytes(yaml.dump(trap).encode() if "yaml" in name else pickle.dumps(trap))
    with pytest.raises(CalibrationError, match=r"never loaded.*would do: x,y,z,qx,qy,qz,qw"):
        read_poses(path.parent if "/" in name else path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (each("{listed}", UR) + "[1.5, 2.5, 3.5, 4.5, 5.5]\n", "line 13: 5 numbers"),
        (each(SIX, UR) + "1.5,2.5,oops,4.5,0.5,0.5\n", "line 13, column 3: 'oops'"),
        (each(SIX, UR) + "1.5,2.5,3.5,4.5\n" + each(SIX, UR), "line 13"),
        (each(SIX, UR, "x,y,z,rx,ry,rz\n0.5,0.1\n"), "line 2, column 3"),
        (each("movel(pose_trans(base, p{listed}))", UR), "line 1: this pose is computed"),
        (each("{}°, {}, {}, {}, {}, {}", UR), "column 1: expected a length, but its cells say '°'"),
    ],
    ids=["short list", "word", "short row", "short first row", "computed", "wrong unit"],
)
def test_a_damaged_row_is_named_and_never_dropped(tmp_path, text, cause):
    (tmp_path / "it.txt").write_text(text)
    with pytest.raises(CalibrationError, match=cause):
        read_poses(tmp_path / "it.txt", "ur")


def test_a_negative_in_an_accounts_brackets_is_refused_and_does_not_lose_its_sign(tmp_path):
    (tmp_path / "it.csv").write_text("j1,j2,j3,j4,j5,j6\n" + "(1.5),2.5,3.5,(0.5),0.5,0.5\n" * 3)
    with pytest.raises(CalibrationError, match=r"line 2, column 1 \(j1\): '\(1.5\)'"):
        read_table(tmp_path / "it.csv").numbers(["j1"])
