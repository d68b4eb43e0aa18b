"""The robot and the sensor as the collector sees them, through a sampler of our own that keeps nothing."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from rclpy.node import Node

from calib_ros.capture.cell import CellPlan
from calib_ros.capture.robot import JointRobot, RobotState
from calib_ros.capture.sample import Reading
from calib_ros.capture.sampler import Rules, Status
from calib_ros.errors import CalibrationError
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.cell_sampling import LiveCellSampler, live_sampler
from calib_ros.nodes.common.sampling import LiveSampler
from calib_ros.nodes.console.bridge import Bridge


@dataclass(frozen=True, eq=False)
class Sight:
    """``is_ready`` if a sample could be taken now; if not, ``status`` says why."""

    status: Status = Status("waiting for the collector")  # noqa: RUF009
    is_ready: bool = False
    state: RobotState | None = None
    chain: Chain | None = None
    rules: Rules = Rules()  # noqa: RUF009
    urdf: str = ""
    plan: CellPlan | None = None
    silent: Mapping[str, str] = field(default_factory=dict)  # Why a cell's sensor reads nothing.


class Watch:
    def __init__(self, bridge: Bridge) -> None:
        self.sight, self._bridge = Sight(), bridge
        # The rest belongs to the ROS thread.
        self._settings: Parameters | None = None
        self._helper: Node | None = None
        self._sampler: LiveSampler | None = None
        self._blind = Sight()
        self._ready: Status | None = None  # The status that came with the last sample.

    def joints(self) -> dict[str, float]:
        return dict(self.sight.state.joints) if self.sight.state else {}

    async def look(self, settings: Parameters | None) -> None:
        self.sight = await self._bridge.run(partial(self._look, settings))

    def _look(self, settings: Parameters | None) -> Sight:
        if settings != self._settings:
            self._follow(settings)
        if (sampler := self._sampler) is None:
            return self._blind
        while sampler.look("", []):
            self._ready = sampler.status()
        status, robot = sampler.status(), sampler.inputs.robot
        chain = robot.chain if isinstance(robot, JointRobot) else None
        cell = sampler if isinstance(sampler, LiveCellSampler) else None
        return Sight(
            status,
            status is self._ready,
            self.state_at(None),
            chain if isinstance(chain, Chain) else None,
            sampler.rules,
            sampler.inputs.urdf,
            cell.plan if cell else None,
            cell.silent_sensors() if cell else {},
        )

    def _follow(self, settings: Parameters | None) -> None:
        if self._helper:
            self._bridge.remove_helper(self._helper)
        self._settings, self._helper, self._sampler, self._blind = settings, None, None, Sight()
        if settings:
            self._helper = self._bridge.add_helper()
            try:
                self._sampler = live_sampler(self._helper, settings)
            except CalibrationError as error:  # Such as a URDF file on another computer.
                self._blind = Sight(Status(f"the console cannot see the cell: {error}", fault=True))

    def state_at(self, stamp: int | None) -> RobotState | None:
        """The robot then, or as late as is known. On the ROS thread only."""
        if self._sampler:
            with suppress(Unavailable):
                newest = self._sampler.inputs.robot.newest()
                return self._sampler.state_at(min(stamp or newest, newest))
        return None

    def reading(self, sensor_frame: str) -> Reading | None:
        """That sensor's newest. On the ROS thread only."""
        if self._sampler is None:
            return None
        self._sampler.drain()
        return self._sampler.latest.get(sensor_frame)
