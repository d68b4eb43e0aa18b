"""What a survey says of a config: the nodes, tf, the robot, the sensors, the clocks and motion."""

import math
from collections import Counter

from calib_ros.geometry.frame_tree import lineage
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.config import absolute
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.cell import check_cell
from calib_ros.nodes.doctor.examination import FAIL, OK, WARN, Examination, Line
from calib_ros.nodes.doctor.robot import check_robot
from calib_ros.nodes.doctor.sensors import check_camera, check_sensor
from calib_ros.nodes.doctor.survey import Stream, Survey

_OUR_NODES = ("collector", "solver", "frames", "detector", "monitor", "sim_cell")
_KINDS_WITH_A_MOUNT = ("hand-eye", "tcf", "clouds")
_AHEAD, _OTHER_CLOCK = 0.1, 2.0  # Seconds between the sensor's stamps and the robot's.


def check_config(
    survey: Survey, namespace: str, settings: Parameters, detector: DetectorParameters | None
) -> list[Line]:
    """``detector`` is None if the collector reads its sensor itself."""
    exam = Examination(survey, namespace, settings)
    _check_nodes(exam)
    _check_tree(exam)
    robot = check_robot(exam)
    if settings.cell:
        by_name = check_cell(exam, detector or DetectorParameters())
        sensors = {f"the stamps of '{name}'": stream for name, stream in by_name.items()}
    else:
        stream = check_camera(exam, detector) if detector else check_sensor(exam)
        sensors = {"the sensor's stamps": stream} if stream else {}
    if "/clock" in survey.topics:
        exam.say(WARN, "clocks", "/clock is published: launch with use_sim_time:=true")
    if robot:
        for stamps, sensor in sensors.items():
            _check_clocks(exam, robot, sensor, stamps)
    _check_controller(exam)
    _check_collisions(exam)
    has_mount = settings.mount or "mount" in settings.options
    if settings.kind in _KINDS_WITH_A_MOUNT and not has_mount:
        choice = "eye-in-hand if the sensor rides on the flange, else eye-to-hand"
        exam.say(WARN, "mount", f"set mount: {choice}")
    return exam.lines


def _check_nodes(exam: Examination) -> None:
    counts = Counter(exam.survey.nodes)
    twins = [name for name, count in counts.items() if count > 1]
    for name in twins:
        level = FAIL if name.rpartition("/")[2] in _OUR_NODES else WARN
        advice = "stop all but one, or change their namespaces"
        exam.say(level, "nodes", f"{counts[name]} nodes are named {name}: {advice}")
    running = [name for name in _OUR_NODES if absolute(name, exam.namespace) in counts]
    if running in (["frames"], ["frames", "monitor"]):
        advice = "launch calibrate.launch.py with frames:=false"
        exam.say(OK, "nodes", f"frames is running already: {advice}")
    elif not twins:
        names = ", ".join(running) or "none"
        exam.say(OK, "nodes", f"no twins; running in {absolute('', exam.namespace)}: {names}")


def _check_tree(exam: Examination) -> None:
    survey, tree = exam.survey, exam.survey.tree
    for child, parents in sorted(survey.parents.items()):
        if len(parents) > 1:
            fault = f"'{child}' has the parents {' and '.join(map(repr, parents))}"
            advice = "stop all but one of their publishers, then restart every listener"
            exam.say(FAIL, "tf", f"{fault}: {advice}")
    tops = {lineage(tree, frame)[-1] for frame in tree}
    if loop := sorted(tops & set(tree)):
        exam.say(FAIL, "tf", f"{', '.join(loop)} form a loop: remove one of those transforms")
    elif tree:
        exam.say(OK, "tf", f"{len(survey.frames)} frames, below {', '.join(sorted(tops))}")


def _check_clocks(exam: Examination, robot: Stream, sensor: Stream, stamps: str) -> None:
    """``stamps`` names the sensor's."""
    if not math.isfinite(robot.age + sensor.age):
        return
    lag = sensor.age - robot.age
    gap = f"{stamps} are {abs(lag):.3f} s {'behind' if lag > 0 else 'ahead of'} the robot's"
    if not any(sensor.stamps):
        exam.say(FAIL, "clocks", f"{stamps} are all zero: its driver must set them")
    elif abs(lag) > _OTHER_CLOCK:
        advice = "synchronise the computers' clocks, and give every driver the same use_sim_time"
        exam.say(FAIL, "clocks", f"{gap}: {advice}")
    elif lag < -_AHEAD or lag > exam.settings.settle_time:
        advice = "unless that is latency, synchronise the clocks or raise settle_time above it"
        exam.say(WARN, "clocks", f"{gap}: {advice}")
    else:
        exam.say(OK, "clocks", gap)


def _check_controller(exam: Examination) -> None:
    offered = exam.survey.controllers
    controller = absolute(exam.settings.controller, exam.namespace)
    if exam.settings.allow_motion and controller not in offered:
        advice = "start a trajectory controller"
        if offered:
            advice = f"set controller to {' or '.join(offered)}"
        exam.say(FAIL, "motion", f"nothing offers {controller}: {advice}")
    else:
        names = ", ".join(offered) or "none"
        exam.say(OK, "motion", f"controllers on offer, active or not: {names}")


def _check_collisions(exam: Examination) -> None:
    settings = exam.settings
    service = absolute(settings.state_validity_service, exam.namespace)
    if settings.collision_check != "never" and service in exam.survey.services:
        exam.say(OK, "motion", f"MoveIt will check each move, through {service}")
    elif settings.allow_motion and settings.collision_check == "always":
        exam.say(FAIL, "motion", f"nothing offers {service}, so nothing will move: start MoveIt")
    elif settings.allow_motion:
        advice = "start MoveIt, or clear the space around the arm"
        exam.say(WARN, "motion", f"no collisions will be checked: {advice}")
