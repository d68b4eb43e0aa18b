"""Faults, on real processes."""

import random
import re
import resource
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from sensor_msgs.msg import CompressedImage, JointState, LaserScan, PointCloud2, PointField

from calib_ros import action, calibrate_hand_eye, msg, save_result, srv
from calib_ros.files.results import to_json
from calib_ros.nodes.common.convert import to_points, to_poses
from calib_ros.nodes.solver.services import SERVICES
from calib_ros.sim import puma
from cell import COLLECTOR, Player, StaticTree, held
from support import pose, scene

TRUTH = scene(count=8)
RESULT = calibrate_hand_eye(*TRUTH.inputs)


def test_a_killed_collector_loses_no_sample_and_the_run_resumes(sandbox):
    collector = sandbox.start("collector", **COLLECTOR, mount=TRUTH.mount)
    player = Player(sandbox)
    counts = set()
    sandbox.start("solver")
    sandbox.start("frames")
    sandbox.begin(
        action.Calibrate, "calibrate", lambda feedback: counts.add(feedback.count), count=8
    )
    player.play(TRUTH.robot[:5], TRUTH.sensor[:5], counts)
    collector.kill()
    collector.wait()

    restarted = sandbox.start("collector", **COLLECTOR, mount=TRUTH.mount)
    sandbox.wait(lambda: "going on from 5 samples" in sandbox.log(restarted), "the restart")
    answers = []

    def answered():
        """DDS may still be matched with the dead process, which swallows a request."""
        answers.append(sandbox.send(srv.ListSamples, "list_samples"))
        sandbox.executor.spin_until_future_complete(answers[-1], 0.5)
        return answers[-1].result()

    assert len(sandbox.wait(answered, "the new collector").samples) == 5
    handle = sandbox.begin(
        action.Calibrate, "calibrate", lambda feedback: counts.add(feedback.count), count=8
    )
    for index in (5, 6):
        player.robot, player.sensor = TRUTH.robot[index], TRUTH.sensor[index]
        sandbox.wait(lambda index=index: index + 1 in counts, "a sample")
    player.robot, player.sensor = TRUTH.robot[7], TRUTH.sensor[7]
    assert sandbox.finish(handle).success
    StaticTree(sandbox).expect(RESULT)

    # The run is over, so the same goal again must not give the old answer from the old samples.
    feedback = []
    sandbox.begin(action.Calibrate, "calibrate", feedback.append, count=8)
    sandbox.wait(lambda: feedback and feedback[-1].count == 1, "a new run")
    assert len(held(sandbox)) == 1


def test_killing_frames_while_it_saves_always_leaves_whole_results(sandbox):
    # Without a miss, the report that is written before each result takes far less time.
    save_result(replace(RESULT, estimates={}), sandbox.folder / "it.json")
    script = [
        sys.executable,
        str(Path(__file__).with_name("crash_frames.py")),
        str(sandbox.folder / "store"),
        str(sandbox.folder / "it.json"),
    ]
    process = sandbox.spawn("crash", script)
    assert process.wait(timeout=300) == 0, sandbox.log(process)
    assert int(re.search(r"50 kills, (\d+)", sandbox.log(process))[1]) > 0


def test_a_disk_that_takes_no_more_is_reported_and_the_old_result_stays(sandbox):
    store, other = sandbox.folder / "store", to_json(calibrate_hand_eye(*scene(tool=pose()).inputs))
    frames = sandbox.start("frames", store=str(store))
    assert sandbox.call(srv.ApplyCalibration, "apply", json=to_json(RESULT)).success
    (store / "blocked").write_text("")
    blocked = sandbox.call(srv.ApplyCalibration, "apply", json=other, name="blocked")
    resource.prlimit(frames.pid, resource.RLIMIT_FSIZE, (4000, 4000))
    full = sandbox.call(srv.ApplyCalibration, "apply", json=other)
    assert (blocked.success, "cannot create" in blocked.message) == (False, True)
    assert (full.success, "cannot write" in full.message) == (False, True)
    assert sorted(path.name for path in (store / "hand-eye").iterdir()) == [
        "000001.html",
        "000001.json",
    ]
    StaticTree(sandbox).expect(RESULT)


def test_a_long_solve_does_not_hold_up_correct_part(sandbox):
    sandbox.start("solver")
    spots, large = np.eye(3), scene(count=800)
    part = {"features": to_poses(pose(positions=spots)), "deviations": to_points(0 * spots)}
    assert sandbox.call(srv.CorrectPart, "correct_part", **part).success
    slow = sandbox.send(
        srv.SolveAxyb,
        "solve_axyb",
        mount="eye-to-hand",
        flange_poses=to_poses(large.robot),
        sensor_poses=to_poses(large.sensor),
    )
    answers = 0
    while not slow.done():
        answers += sandbox.call(srv.CorrectPart, "correct_part", **part).success
    assert answers > 5


def test_two_namespaces_do_not_disturb_each_other(sandbox):
    results = {
        side: calibrate_hand_eye(
            *scene(seed=k).inputs,
            **{
                f"{role}_frame": f"{side}_{role}" for role in ("base", "flange", "sensor", "target")
            },
        )
        for k, side in enumerate(("left", "right"))
    }
    for side in results:
        sandbox.start("frames", namespace=side)
        sandbox.start(
            "collector",
            namespace=side,
            **COLLECTOR
            | {
                "base_frame": f"{side}_base",
                "flange_frame": f"{side}_flange",
                "sensor_topic": "seen",
            },
        )
    player = Player(sandbox, topic="/left/seen", prefix="left_")
    player.robot, player.sensor = TRUTH.robot[0], TRUTH.sensor[0]
    assert sandbox.call(srv.TakeSample, "/left/take_sample").success
    assert sandbox.call(srv.ListSamples, "/right/list_samples").samples == []
    for side, result in results.items():
        assert sandbox.call(srv.ApplyCalibration, f"/{side}/apply", json=to_json(result)).success
    for side, result in results.items():
        StaticTree(sandbox).expect(result)
        assert list(sandbox.call(srv.ListCalibrations, f"/{side}/list").numbers) == [1]


WORDS = [
    "",
    "",
    "eye-in-hand",
    "../../x",
    "/etc/passwd",
    "{",
    "xyz",
    "touch",
    "é" * 300,
    "a:b:1mm",
    "default",
    puma.urdf(),
    puma.FLANGE_FRAME,
    to_json(RESULT).replace("0.", "-9", 3),
]
NUMBERS = [0.0, 0.0, 1.0, -1.0, 0.3, 1e-300, 1e300, float("nan"), float("inf")]


def junk(kind, rng, count):
    if kind.startswith("sequence<"):
        size = (
            rng.choice([0, 1])
            if kind.endswith(", 1>")
            else rng.choice([0, count, count, rng.randrange(5)])
        )
        return [junk(kind[9:].rstrip(">").removesuffix(", 1"), rng, count) for _ in range(size)]

    def number():
        return rng.choice(NUMBERS) if rng.random() < 0.03 else rng.choice([0.0, rng.random()])

    return {
        "string": lambda: rng.choice(WORDS) if rng.random() < 0.3 else "",
        "double": lambda: rng.choice(NUMBERS) if rng.random() < 0.3 else 0.0,
        "boolean": lambda: rng.random() < 0.3,
        "uint32": lambda: rng.choice([0, 1, 2**32 - 1]),
        "geometry_msgs/Point": lambda: Point(x=number(), y=number(), z=number()),
        "geometry_msgs/Pose": lambda: Pose(
            position=junk("geometry_msgs/Point", rng, 0),
            orientation=Quaternion(x=0.6, w=0.8)
            if rng.random() < 0.5
            else Quaternion(w=1.0 if rng.random() < 0.97 else 5.0),
        ),
        "sensor_msgs/JointState": lambda: JointState(
            name=list(puma.chain().names),
            position=[number() for _ in range(rng.choice([6] * 20 + [2]))],
        ),
        "sensor_msgs/CompressedImage": lambda: CompressedImage(data=rng.randbytes(9)),
        "sensor_msgs/LaserScan": lambda: LaserScan(
            angle_increment=rng.random() / 10,
            range_max=5.0,
            ranges=[rng.random() for _ in range(9)],
        ),
        "sensor_msgs/PointCloud2": lambda: PointCloud2(
            height=1,
            width=rng.choice([0, 4, 2**32 - 1]),
            fields=[
                PointField(name=name, offset=4 * index, datatype=rng.choice([7, 7, 99]), count=1)
                for index, name in enumerate("xyz")
            ],
            point_step=12,
            row_step=48,
            data=rng.randbytes(48),
        ),
        "calib_ros/Detection": lambda: msg.Detection(
            target=rng.choice(["aruco:4X4_50:0:1m", "x"]),
            ids=[0, 1, 2, 3],
            pixels=[number() for _ in range(8)],
        ),
    }[kind]()


def test_a_thousand_malformed_requests_leave_every_node_answering(sandbox):
    nodes = [
        sandbox.start(name, **COLLECTOR | {"fault_timeout": 0.01})
        for name in ("collector", "solver", "frames", "monitor")
    ]
    services = {name: service.type for name, service in SERVICES.items()}
    services |= {
        "apply": srv.ApplyCalibration,
        "get": srv.GetCalibration,
        "compensate": srv.Compensate,
        "compare": srv.CompareCalibrations,
        "roll_back": srv.RollBack,
    }
    services |= {
        "drop_samples": srv.DropSamples,
        "suggest_poses": srv.SuggestPoses,
        "check": srv.CheckCalibration,
    }
    assert sandbox.call(srv.ApplyCalibration, "apply", json=to_json(RESULT)).success
    rng, before = random.Random(0), set(sandbox.folder.iterdir())
    for index in range(1000):
        name, count = list(services)[index % len(services)], rng.randrange(8)
        fields = {
            field: junk(kind, rng, count)
            for field, kind in services[name].Request.get_fields_and_field_types().items()
        }
        response = sandbox.call(services[name], name, **fields)
        assert response.success or (
            response.message and "internal error" not in response.message
        ), (name, fields, response.message)
    for _ in range(40):
        goal = {
            field: junk(kind, rng, 2)
            for field, kind in action.Calibrate.Goal.get_fields_and_field_types().items()
        }
        outcome = sandbox.finish(
            sandbox.begin(action.Calibrate, "calibrate", **goal | {"manual": False})
        )
        assert (outcome.success, "internal error" in outcome.message) == (False, False), (
            outcome.message
        )
    assert [node.poll() for node in nodes] == [None] * 4
    assert set(sandbox.folder.iterdir()) == before
    assert sandbox.call(srv.GetCalibration, "get").success
