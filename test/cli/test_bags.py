import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rosbags import rosbag2
from rosbags.typesys import get_types_from_msg

from bags import START, STORES, record_scene, recorder, stations
from calib_ros import calibrate_hand_eye
from calib_ros.files.bags.bag import _DETECTION, Bag
from calib_ros.files.bags.chunks import ordered_chunks
from calib_ros.files.bags.transforms import TransformReader
from calib_ros.sim import puma
from calib_ros.sim.planes import PLATES, TIP, ProbingCell
from calib_ros.sim.scenes import SCENES
from calib_ros.vision.images import decode_message
from support import ROOT, command, error, inv, pose, scene, shared, solved, to_rows

TRUTH = scene(count=12)
EXPECTED = calibrate_hand_eye(*TRUTH.inputs)
FLAGS = ["--mount", TRUTH.mount, "--flange-frame", "flange"]
FORMS = [
    ("mcap", None),
    ("mcap", "storage"),
    ("mcap", "file"),
    ("db3", None),
    ("db3", "message"),
    ("db3", "file"),
    ("bag", None),
    ("bag", "lz4"),
    ("bag", "bz2"),
]


def write(folder, form="mcap", compression=None, truth=TRUTH, name="it", **options):
    path = folder / (f"{name}.bag" if form == "bag" else name)
    with recorder(path, form, compression) as bag:
        record_scene(bag, truth, **options)
    return path


def storage(path):
    return (
        path if path.is_file() else next(file for file in path.iterdir() if file.suffix != ".yaml")
    )


def assert_as_from_a_file(result):
    assert_allclose(result.tool.matrix, EXPECTED.tool.matrix, atol=1e-9)
    assert_allclose(result.base.matrix, EXPECTED.base.matrix, atol=1e-9)


@pytest.mark.parametrize(("form", "compression"), FORMS)
def test_every_format_gives_the_result_of_its_samples_as_a_folder_or_a_bare_file(
    capsys, tmp_path, form, compression
):
    path = write(tmp_path, form, compression)
    for source in {path, storage(path)}:
        result = solved(capsys, "hand-eye", source, *FLAGS)
        assert_as_from_a_file(result)
        assert (result.tool.parent, result.tool.child, result.base.child) == (
            "flange",
            "sensor",
            "base",
        )


def test_a_split_bag_whose_clock_jumps_back_is_read_in_order(capsys, tmp_path):
    (tmp_path / "split").mkdir()
    for part, (rows, start) in {2: (slice(6), START), 10: (slice(6, None), START - 500)}.items():
        shutil.copy(
            storage(write(tmp_path, name=str(part), rows=rows, start=start)),
            tmp_path / "split" / f"it_{part}.mcap",
        )
    assert_as_from_a_file(solved(capsys, "hand-eye", tmp_path / "split", *FLAGS))


@pytest.mark.parametrize(
    ("form", "compression"),
    [("mcap", None), ("mcap", "storage"), ("db3", None), ("bag", None), ("bag", "lz4")],
)
def test_a_recording_that_was_cut_short_gives_what_it_holds(capsys, tmp_path, form, compression):
    file = storage(write(tmp_path, form, compression, scene(count=150)))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10 if not compression else -20])
    status, text, errors = command(
        capsys, "hand-eye", file.parent if form != "bag" else file, *FLAGS
    )
    assert (status, text[:6]) == (0, "Usable"), errors
    assert "cut short" in errors


def test_the_only_candidate_is_chosen_aloud_and_several_are_listed(capsys, tmp_path):
    path = write(tmp_path)
    assert "using --sensor-topic /seen" in command(capsys, "hand-eye", path, *FLAGS)[2]
    assert (
        "--flange-frame is needed; the candidates are: flange, wrist"
        in command(capsys, "hand-eye", path, *FLAGS[:2])[2]
    )
    assert (
        "the frames are: base, flange, wrist"
        in command(capsys, "hand-eye", path, *FLAGS, "--base-frame", "bass")[2]
    )
    assert (
        "candidates are: /seen"
        in command(capsys, "hand-eye", path, *FLAGS, "--sensor-topic", "/other")[2]
    )


def test_the_sensor_may_be_on_tf_and_unknown_types_are_passed_over(capsys, tmp_path):
    STORES[False].register(get_types_from_msg("int32 value", "acme/msg/Secret"))
    with recorder(tmp_path / "it") as bag:
        bag.write("/secret", START, bag.make("acme/Secret", 1))
        record_scene(bag, TRUTH, on_tf=True)
    assert_as_from_a_file(solved(capsys, "hand-eye", tmp_path / "it", *FLAGS))
    assert_as_from_a_file(
        solved(
            capsys,
            "hand-eye",
            tmp_path / "it",
            *FLAGS,
            "--sensor-frame",
            "sensor",
            "--target-frame",
            "target",
        )
    )


def test_a_bag_with_one_message_for_each_pose_works(capsys, tmp_path):
    with recorder(tmp_path / "it") as bag:
        for index, (robot, sensor) in enumerate(zip(TRUTH.robot, TRUTH.sensor, strict=True)):
            bag.tf(START + index, ("base", "flange", robot))
            bag.pose(START + index, sensor)
    assert_as_from_a_file(solved(capsys, "hand-eye", tmp_path / "it", *FLAGS[:2]))


@pytest.mark.parametrize("form", ["mcap", "bag"])
def test_the_fast_tf_reader_gives_what_was_written(tmp_path, form):
    rng = np.random.default_rng(0)
    path = tmp_path / ("it.bag" if form == "bag" else "it")
    written = []
    with recorder(path, form) as bag:
        for tick in range(200):
            names = [
                ("p" * rng.integers(1, 4), "é" + "abc"[rng.integers(3)] * rng.integers(1, 3))
                for _ in range(rng.integers(1, 3))
            ]
            links = [(*pair, tuple(rng.normal(size=7))) for pair in names]
            bag.tf(tick + 0.5, *links)
            written.append([(*link, tick * 10**9 + 500_000_000) for link in links])
    with Bag(path) as bag:
        reader = TransformReader(bag)
        assert [reader.read(message) for message in bag.messages(["/tf"])] == written


@pytest.mark.parametrize("by_topic", [False, True])
def test_chunks_give_what_rosbags_gives_whatever_order_they_were_written_in(tmp_path, by_topic):
    rows = [(tick, topic) for tick in range(12) for topic in ("/a", "/b", "/c")[: 1 + tick // 4]]
    with recorder(tmp_path / "it", compression="storage") as bag:
        for tick, topic in sorted(rows, key=lambda row: row[by_topic]):
            bag.text(START + tick, topic, f"{tick:300000}")
    file = storage(tmp_path / "it")
    assert bool(ordered_chunks(file)) != by_topic
    with Bag(file) as bag, rosbag2.Reader(file) as reader:
        expected = [(link.topic, data) for link, _, data in reader.messages() if link.topic != "/a"]
        assert [message[::2] for message in bag.messages(["/b", "/c"])] == expected


def test_detections_are_decoded_as_the_interface_defines_them():
    lines = [
        line.split("#")[0].strip() for line in (ROOT / "msg/Detection.msg").read_text().splitlines()
    ]
    assert list(filter(None, lines)) == _DETECTION.splitlines()


def record_stations(path, values, each):
    with recorder(path) as bag:
        bag.text(START, "/robot_description", puma.urdf())
        for tick, (index, seconds) in enumerate(stations(len(values))):
            bag.joints(seconds, puma.chain().names, values[index])
            each(bag, index, seconds, tick % 10)
    return path


@pytest.mark.parametrize(
    ("name", "role", "flags"),
    [
        ("tcf", "tool", ["--mount", "eye-in-hand", "--sensor-unit", "px", "--tool-z", "150mm"]),
        ("part", "part", []),
    ],
)
def test_the_other_commands_read_bags_of_joint_states(capsys, tmp_path, name, role, flags):
    rng = np.random.default_rng(0)
    staged = SCENES[name](rng)
    readings = [staged.read(flange, rng) for flange in puma.chain().pose(staged.stations)]
    path = record_stations(
        tmp_path / "it",
        staged.stations,
        lambda bag, index, seconds, _: bag.point(seconds, readings[index]),
    )
    result = solved(capsys, name, path, "--flange-frame", puma.FLANGE_FRAME, *flags)
    assert abs(error(result.transforms[role].matrix, staged.truths[role])).max() < 1e-3


def test_contacts_and_their_labels_come_from_a_bag(capsys, tmp_path):
    values, labels = ProbingCell(puma.DH).record(PLATES, 6, 2e-5, np.random.default_rng(0))

    def probe(bag, index, seconds, tick):
        bag.text(seconds, "/plane", labels[index])
        bag.write("/probe", seconds, bag.make("std_msgs/Bool", 3 <= tick < 6))

    flags = [
        "--tip",
        puma.FLANGE_FRAME,
        "--constraint",
        "planes",
        "--free",
        "tip",
        "--label-topic",
        "/plane",
    ]
    result = solved(capsys, "kinematics", record_stations(tmp_path / "it", values, probe), *flags)
    assert result.samples["labels"] == labels
    assert_allclose(result.tool.matrix[:3, 3], TIP, atol=2e-4)


def test_a_tip_comes_from_a_bag_of_the_robot_alone(capsys, tmp_path):
    flanges = pose(np.random.default_rng(0).uniform(-0.8, 0.8, (8, 3)), [0.5, 0, 0.2]) @ inv(
        pose(positions=TIP)
    )
    with recorder(tmp_path / "it") as bag:
        for index, seconds in stations(8):
            bag.tf(seconds, ("base", "flange", to_rows(flanges[index])))
    assert_allclose(solved(capsys, "tcp", tmp_path / "it").tool.matrix[:3, 3], TIP, atol=1e-9)


def test_the_real_ros1_bags_are_read(capsys):
    with Bag(shared("bags/aruco_images.bag")) as bag:
        topic = next(name for name, kind in bag.types.items() if kind.endswith("CompressedImage"))
        assert decode_message(bag.decode(next(bag.messages([topic])))).std() > 10
    status, _, errors = command(capsys, "tcp", shared("bags/waist_diagnostics.bag"))
    assert (status, "--urdf" in errors) == (2, True)


def test_the_real_streams_calibrate_from_two_files_and_from_a_bag_whatever_the_delay(
    capsys, tmp_path
):
    files = [
        shared(f"streams/eth-arm.{name}.csv") for name in ("flange-in-base", "camera-in-target")
    ]
    robot, sensor = (np.loadtxt(file, delimiter=",") for file in files)
    with recorder(tmp_path / "it") as bag:
        for seconds, is_robot, row in sorted(
            [(r[0], True, tuple(r[1:])) for r in robot]
            + [(r[0] + 0.15, False, tuple(r[1:])) for r in sensor]
        ):
            bag.tf(seconds, ("base", "flange", row)) if is_robot else bag.pose(seconds, row)
    flags = ["--mount", "eye-in-hand", "--fix", "invert-sensor"]
    plain = solved(capsys, "hand-eye", *files, *flags)
    delayed = solved(capsys, "hand-eye", tmp_path / "it", *flags)
    assert plain.estimates["delay"].value == pytest.approx(0.018, abs=0.005)
    assert delayed.estimates["delay"].value - plain.estimates["delay"].value == pytest.approx(
        0.15, abs=0.003
    )
    assert np.linalg.norm(delayed.tool.matrix[:3, 3] - plain.tool.matrix[:3, 3]) < 0.001


def test_a_bag_of_the_robot_alone_says_that_it_has_no_sensor(capsys, tmp_path):
    with recorder(tmp_path / "it") as bag:
        for tick, row in enumerate(to_rows(TRUTH.robot).tolist()):
            bag.tf(START + tick, ("base", "flange", row))
    status, _, errors = command(capsys, "hand-eye", tmp_path / "it", "--mount", TRUTH.mount)
    assert (status, "no sensor is found" in errors) == (2, True)


def test_a_missing_part_is_named(capsys, tmp_path):
    path = write(tmp_path)
    part, metadata = storage(path), path / "metadata.yaml"
    metadata.write_text(
        metadata.read_text().replace(f"- {part.name}", f"- {part.name}\n  - b_1.mcap")
    )
    status, _, errors = command(capsys, "hand-eye", path, *FLAGS)
    assert (status, "lacks b_1.mcap" in errors) == (0, True)
    part.unlink()
    status, _, errors = command(capsys, "hand-eye", path, *FLAGS)
    assert (status, f"lacks {part.name} and b_1.mcap" in errors) == (2, True)
