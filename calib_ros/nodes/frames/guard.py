"""Keeps a result off tf unless the URDF and the lenses that were fitted with it are running."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

from rclpy.node import Node

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.files.holds import Hold, save_hold
from calib_ros.nodes.common.waiting import Ticker
from calib_ros.nodes.frames.broadcaster import Broadcaster, InForce
from calib_ros.nodes.frames.parts import lens_paths
from calib_ros.nodes.frames.running import Running
from calib_ros.solvers.prerequisites import Prerequisites

URDF, LENS = "urdf", "lens"
_PERIOD = 0.25
_HEARING_TIME = 3.0  # For a topic that is on offer to deliver.


@dataclass(eq=False)
class Stored:
    """A result that may go on tf. One from the parameter ``file`` has no path, and the number 0."""

    result: Result
    needs: Prerequisites
    path: Path | None = None
    hold: Hold = field(default_factory=Hold)
    stand_in: "Stored | None" = None
    is_requested: bool = False  # Applied in this run.

    @property
    def number(self) -> int:
        return int(self.path.stem) if self.path else 0


class Guard:
    """``newest`` holds the result in force under each name, oldest first.

    Its stand-in stays on tf until it is first published. After that, none is as good as an old one.
    """

    def __init__(
        self,
        node: Node,
        tf: Broadcaster,
        running: Running,
        assumed: Collection[str],
        recall: Callable[[Stored], InForce],
    ) -> None:
        """``assumed`` are the parts that are not checked. ``recall`` tells how one was attached."""
        self.newest: dict[str, Stored] = {}
        self._node, self._tf, self._running = node, tf, running
        self._assumed, self._recall = assumed, recall
        self._on_tf: dict[str, Stored] = {}
        self._asked: list[Prerequisites] = []  # Those of the requests that are waiting.
        self._revision = -1
        self._warned: dict[str, list[str]] = {}
        self._patience = _HEARING_TIME  # What is left of it at the start.
        self._ticker = Ticker(node, self._follow, _PERIOD)

    def resume(self, name: str, stored: Stored) -> None:
        """At the start. A result that needs nothing does not wait for the topics."""
        self.newest[name] = stored
        if not self.waits_for(stored):
            self._switch(name, stored)

    async def hear_out(self, needs: Prerequisites) -> None:
        """Wait until it is known whether those parts are running, or for as long as is fair."""
        deadline = time.monotonic() + _HEARING_TIME
        self._asked.append(needs)
        try:
            self._listen()
            while not self._running.is_heard_out() and time.monotonic() < deadline:
                await self._ticker.tick()
        finally:
            self._asked.remove(needs)

    def hold_for(self, name: str, needs: Prerequisites, force: bool) -> Hold:
        """That of a result that is about to be applied."""
        if force or not self._lacking(needs):
            return Hold(forced=force)
        stand_in = self._stand_in(name)
        return Hold(waiting=True, stand_in=stand_in.number if stand_in else 0)

    def apply(self, name: str, stored: Stored) -> None:
        stored.is_requested = True
        stored.stand_in = self._stand_in(name) if stored.hold.waiting else None
        self.newest.pop(name, None)
        self.newest[name] = stored
        self._decide(name)

    def on_tf(self, name: str) -> Stored | None:
        return self._on_tf.get(name)

    def waits_for(self, stored: Stored) -> list[str]:
        return [] if stored.hold.forced else self._lacking(stored.needs)

    def remarks(self, name: str) -> list[str]:
        """What to load, and what is on tf meanwhile."""
        stored, published = self.newest[name], self._on_tf.get(name)
        lines = []
        if lacking := self._lacking(stored.needs):
            steps = ", and ".join(self._steps(stored, lacking))
            if published is stored:
                lines.append(f"'{name}' is on tf by force, but holds only with its parts: {steps}")
            else:
                meanwhile = f" Until then, number {published.number} stays." if published else ""
                lines.append(
                    f"'{name}' is NOT on tf, since it holds only with the parts that were fitted "
                    f"with it: {steps}. It is then published by itself.{meanwhile} To publish it "
                    "regardless, apply it with force, or set the parameter assume_loaded"
                )
        if published and (others := self._changed(published.needs)):
            lines.append(
                f"the '{name}' on tf was solved with another {' and '.join(others)} than the "
                "running one, and may miss by more than it says"
            )
        return lines

    def _stand_in(self, name: str) -> Stored | None:
        earlier = self.newest.get(name)
        return self._on_tf.get(name) or (earlier.stand_in if earlier else None)

    def _lacking(self, needs: Prerequisites) -> list[str]:
        running, lacking = self._running, []
        if needs.corrects_arm and not any(map(needs.is_arm, running.urdfs.values())):
            lacking.append(URDF)
        lenses = needs.corrected_lenses.items()
        if not all(running.has_lens(frame, lens.camera) for frame, lens in lenses):
            lacking.append(LENS)
        return [part for part in lacking if part not in self._assumed]

    def _changed(self, needs: Prerequisites) -> list[str]:
        """The parts that a result took as given, and that are known to be others now."""
        running, changed = self._running, []
        if needs.chains and not needs.corrects_arm and URDF not in self._assumed:
            urdfs = list(filter(needs.has_links, running.urdfs.values()))
            if urdfs and not any(map(needs.is_arm, urdfs)):
                changed.append("URDF")
        cameras = [*running.infos.values(), *running.detections.values()]
        if LENS not in self._assumed and any(
            not lens.is_corrected
            and any(camera.frame == frame for camera in cameras)
            and not any(camera.has(lens.camera) for camera in cameras)
            for frame, lens in needs.lenses.items()
        ):
            changed.append("lens")
        return changed

    def _steps(self, stored: Stored, lacking: list[str]) -> list[str]:
        path, running, steps = stored.path, self._running, []
        if URDF in lacking:
            file = path.with_suffix(".urdf") if path else "its URDF (calib-ros export --to robot)"
            silence = "" if running.urdfs else " (no robot_description is heard)"
            steps.append(f"load {file} into robot_state_publisher{silence}")
        files = lens_paths(path, stored.needs) if path else {}
        for frame, lens in stored.needs.corrected_lenses.items() if LENS in lacking else ():
            if not running.has_lens(frame, lens.camera):
                file = files.get(frame, "its lens (calib-ros export --to camera)")
                silence = "" if running.infos else " (no CameraInfo is heard)"
                steps.append(f"load {file} into the driver of '{frame}'{silence}")
        return steps

    def _listen(self) -> None:
        kept = [*self.newest.values(), *self._on_tf.values()]
        kept += [stored.stand_in for stored in kept if stored.stand_in]
        needs = [stored.needs for stored in kept]
        to_lenses = any(item.lenses for item in self._asked) or (
            LENS not in self._assumed and any(item.corrects_lens for item in needs)
        )
        self._running.listen(any(item.chains for item in needs + self._asked), to_lenses)

    def _follow(self) -> None:
        self._listen()
        if not self._tf.is_settled():
            return
        # Else a stand-in would go out for a moment with the parts of the result that it replaces.
        self._patience = 0.0 if self._running.is_heard_out() else self._patience - _PERIOD
        if self._patience <= 0 and self._revision != self._running.revision:
            self._revision = self._running.revision
            for name in self.newest:
                self._decide(name)

    def _decide(self, name: str) -> None:
        newest = self.newest[name]
        options = [stored for stored in (newest, newest.stand_in) if stored]
        chosen = next((stored for stored in options if not self.waits_for(stored)), None)
        if chosen is not self._on_tf.get(name):
            self._switch(name, chosen)
        remarks = self.remarks(name)
        for remark in remarks:
            if remark not in self._warned.get(name, ()):
                self._node.get_logger().warning(remark)
        self._warned[name] = remarks

    def _switch(self, name: str, stored: Stored | None) -> None:
        if stored is None:
            del self._on_tf[name]
            self._tf.withdraw(name)
            return
        self._on_tf[name] = stored
        earlier = self._tf.in_force.get(name)
        if stored.path and (stored.is_requested or (earlier and earlier.is_attached)):
            self._tf.put_in_force(name, stored.result, stored.path)
        else:
            self._tf.in_force[name] = self._recall(stored)
        self._tf.put_in_order(list(self.newest))
        if stored is self.newest[name] and stored.hold.waiting and stored.path:
            stored.hold, stored.stand_in = Hold(), None
            try:
                save_hold(stored.path, stored.hold)
            except CalibrationError as error:
                self._node.get_logger().warning(str(error))
