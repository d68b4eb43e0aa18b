"""What the operator is told while collecting: why no sample is taken, and where to go next."""

from dataclasses import dataclass

from calib_ros.geometry import se3
from calib_ros.nodes.console.goals import Goals
from calib_ros.nodes.console.run import Run
from calib_ros.nodes.console.watch import Sight
from calib_ros.planning.suggest import hint


@dataclass(frozen=True)
class State:
    """``level`` is ready, waiting, moving or fault."""

    level: str
    text: str


def state_of(sight: Sight, run: Run, goals: Goals, is_moving: bool) -> State:
    doing = goals.feedback.status if goals.is_active() and goals.feedback else ""
    if is_moving or doing.startswith("moving"):
        return State("moving", doing or "starting the move")
    if doing and not goals.is_ours():
        return State("waiting", f"another client's goal is running: {doing}")
    if not sight.is_ready:
        return State("fault" if sight.status.fault else "waiting", sight.status.text)
    if run.is_auto and run.auto_trouble and not doing:
        return State("fault", run.auto_trouble)
    if sight.state and len(run.flanges) and not run.is_applied():
        is_new = sight.rules.is_new(*se3.distance(run.flanges, sight.state.T_base_flange))
        if not is_new.all():
            return State("waiting", "this pose has been taken: move the robot to a new one")
    return State("ready", "taking a sample" if run.is_auto else "ready: the robot is still")


def next_move(sight: Sight, run: Run, flange_frame: str) -> str:
    """From where the flange is now, so it counts down as the operator jogs."""
    if sight.state is None or run.suggestion is None:
        return ""
    return hint(sight.state.T_base_flange, run.suggestion.T_base_flange, flange_frame)
