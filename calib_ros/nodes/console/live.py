"""The sections of the board that follow the cell from moment to moment."""

from collections import Counter
from typing import Any

from calib_ros.capture.kinds import KINDS
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.console import guidance
from calib_ros.nodes.console.cameras import Cameras
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.motion import Mover
from calib_ros.nodes.console.notebook import Notes
from calib_ros.nodes.console.run import Run
from calib_ros.nodes.console.supervisor import Supervisor
from calib_ros.nodes.console.watch import Sight

_NODES = ("collector", "solver", "frames", "detector")
_MOST_LISTED = 500  # Samples.


def cell_section(
    cell: Cell, supervisor: Supervisor, can_jog: bool, cameras: Cameras
) -> dict[str, Any]:
    return {
        "namespace": cell.namespace,
        "nodes": [name for name in _NODES if name in cell.running or supervisor.owns(name)],
        "troubles": supervisor.troubles,
        "can_jog": can_jog,
        "camera": cameras.topic(),
        "has_draft_camera": bool(cameras.of_draft),
        "cameras": list(cameras.choices().items()),
        "checked_kind": cell.checked_kind(),
        "collector": cell.settings and _collector(cell.settings),
    }


def _collector(settings: Parameters) -> dict[str, Any]:
    return {
        "kind": settings.kind,
        "has_sensor": bool(settings.sensor_topic or settings.sensor_frame or settings.cell),
        "has_advice": KINDS[settings.kind].has_advice,
        "has_joints": settings.robot_source == "joint_states",
        "allow_motion": settings.allow_motion,
        "max_speed": settings.max_speed,
    }


def sensors_section(sight: Sight, run: Run) -> list[dict[str, Any]]:
    """For a cell: how many samples each sensor has given, and why it reads nothing now."""
    counts = Counter(sample.sensor_frame for sample in run.samples)
    return [
        {"name": name, "count": counts[name], "silence": sight.silent.get(name, "")}
        for name in (sight.plan.sensors if sight.plan else [])
    ]


def samples_section(run: Run) -> list[dict[str, Any]]:
    return [
        {
            "row": row,
            "id": run.samples[row].id,
            "label": run.samples[row].label,
            "sensor": run.samples[row].sensor_frame,
            "target": run.samples[row].target_frame,
            "place": run.flanges[row, :3, 3].round(4).tolist(),
        }
        for row in range(len(run.samples))[-_MOST_LISTED:]
    ]


def run_section(
    run: Run, mover: Mover, notes: Notes, state: guidance.State, next_move: str
) -> dict[str, Any]:
    return {
        "key": run.key(),
        "count": len(run.samples),
        "state": vars(state),
        "next": next_move,
        "progress": notes.progress,
        "label": notes.label,
        "is_auto": run.is_auto,
        "is_taking": run.is_taking,
        "is_applied": run.is_applied(),
        "is_moving": mover.is_moving,
        "plan": mover.plan and {"key": mover.plan.key, "text": mover.plan.text},
        "ending": mover.ending,
    }
