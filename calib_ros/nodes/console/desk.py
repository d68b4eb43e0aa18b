"""The console's parts, the commands that a page may give them, and the chores that keep it current."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.files.store import store_folder
from calib_ros.nodes.common.twins import SLOW_DISCOVERY
from calib_ros.nodes.console import guidance, layers, live, overlay
from calib_ros.nodes.console.board import Board
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cameras import Cameras
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.commands import Command
from calib_ros.nodes.console.drift import Drift
from calib_ros.nodes.console.goals import Goals
from calib_ros.nodes.console.history import History
from calib_ros.nodes.console.judge import Judge
from calib_ros.nodes.console.motion import Mover
from calib_ros.nodes.console.mounting import Mounting
from calib_ros.nodes.console.notebook import Notebook
from calib_ros.nodes.console.parameters import Parameters
from calib_ros.nodes.console.pictures import Pictures, Shot
from calib_ros.nodes.console.reports import Reports
from calib_ros.nodes.console.run import Run
from calib_ros.nodes.console.set_up import SetUp, given_config
from calib_ros.nodes.console.supervisor import Supervisor
from calib_ros.nodes.console.touch import TouchTest
from calib_ros.nodes.console.watch import Watch

Chore = Callable[[], Awaitable[None]]


class Desk:
    def __init__(self, bridge: Bridge, settings: Parameters) -> None:
        given = given_config(settings, bridge.namespace)
        named = settings.store or given.collector.get("store", "")
        self.store = store = store_folder(named, bridge.namespace).absolute()
        self.bridge, self.board = bridge, (board := Board())
        self._notebook = Notebook(store)
        self._notes = notes = self._notebook.notes
        self._cell = cell = Cell(bridge)
        self.supervisor = supervisor = Supervisor(bridge, store)
        self.set_up = SetUp(board, cell, supervisor, notes, store, settings)
        self._goals, self._watch = Goals(bridge, cell), Watch(bridge)
        self._run = run = Run(bridge, cell, self._goals, notes)
        self._mover = mover = Mover(
            bridge, cell, self._goals, run, self._watch, settings.page_timeout
        )
        self._history = history = History(bridge, board)
        self._drift = Drift(bridge, board, cell, supervisor, history)
        self._touch = touch = TouchTest(bridge, cell, self._goals, mover, history, notes)
        self._judge = judge = Judge(board, cell, run, history, notes)
        self.reports = Reports(bridge, run, history, store)
        self._pictures = Pictures(bridge, self._watch, self._marks)
        self._mounting: Mounting | None = None  # Of the result in force.
        self._cameras = Cameras(bridge, cell, supervisor, self.set_up, self._watch, notes)
        self._drawn: object = None
        self.commands: dict[str, Command] = {
            "choose": self.set_up.choose,
            "choose_option": self.set_up.choose_option,
            "add_sensor": self.set_up.add_sensor,
            "add_target": self.set_up.add_target,
            "remove_frame": self.set_up.remove_frame,
            "change_frame": self.set_up.change_frame,
            "change_tf_target": self.set_up.change_tf_target,
            "look_at": self._cameras.look_at,
            "save": self._save,
            "take": run.take,
            "touch_off": run.touch_off,
            "undo": run.undo,
            "drop": run.drop,
            "clear": run.clear,
            "auto": self._set_auto,
            "label": run.set_label,
            "plan": mover.propose,
            "discard": mover.discard,
            "confirm": mover.confirm,
            "stop": mover.stop,
            "jog": mover.jog,
            "jog_to_suggestion": mover.jog_to_suggestion,
            "fix": judge.fix,
            "unfix": judge.unfix,
            "adjust": judge.adjust,
            "publish": self._publish,
            "export": self._export,
            "compare": history.compare,
            "roll_back": history.roll_back,
            "watch_drift": self._drift.watch,
            "tip": touch.set_tip,
            "corner": touch.set_corner,
            "touched": touch.set_target,
            "locate": touch.locate,
            "plan_touch": touch.propose,
            "record_touch": touch.record,
        }

    async def work_until(self, closing: asyncio.Event) -> None:
        run, history = self._run, self._history
        chores = [
            self._repeat(self._look_at_nodes, 1.0, always=True),
            self._repeat(self._look_at_cell, 0.1),
            self._repeat(self.set_up.look, 1.0),
            self._repeat(run.refresh, 0.5),
            self._repeat(run.keep_solved, 0.1),
            self._repeat(self._advise, 0.2),
            self._repeat(lambda: run.keep_collecting(lambda: bool(self.board.pages)), 0.1, True),
            self._repeat(history.look, 0.5),
            self._repeat(self.reports.look, 1.0),
            self._repeat(self._drift.look, 1.0),
            self._resume(),
        ]
        tasks = [asyncio.create_task(chore) for chore in chores]
        await closing.wait()
        if self._goals.is_ours():
            await self._mover.stop()
        for task in tasks:
            task.cancel()

    async def _repeat(self, chore: Chore, period: float, always: bool = False) -> None:
        """Unless ``always``, only while a page is open. A failure is logged once."""
        logged = ""
        while True:
            try:
                if always or self.board.pages:
                    await chore()
            except Exception as error:
                if repr(error) != logged:
                    logged = repr(error)
                    self.bridge.node.get_logger().warning(self.bridge.explain(error))
                await asyncio.sleep(1.0)
            await asyncio.sleep(period)

    async def _resume(self) -> None:
        await asyncio.sleep(SLOW_DISCOVERY)
        try:
            await self._cell.look()
            await self.set_up.resume()
        except Exception as error:
            self.bridge.node.get_logger().error(self.bridge.explain(error))

    async def _look_at_nodes(self) -> None:
        await self._cell.look()
        await self.supervisor.revive(self._cell.running)
        await self._pictures.close_idle()
        if not (self.board.pages or self._mover.plan):
            await self._watch.look(None)
        await self._cameras.look(self.board.is_showing("setup"))
        self.save_notes()

    def save_notes(self) -> None:
        """Also before a command is answered. A full disk does not undo what the command did."""
        try:
            self._notebook.save()
        except CalibrationError as error:
            self.bridge.node.get_logger().warning(str(error))

    async def _advise(self) -> None:
        """The collector ranks poses on its one thread, which must not be held up during a move."""
        if self._state().level != "moving" and not self._is_foreign_goal():
            await self._run.advise()

    def _is_foreign_goal(self) -> bool:
        return self._goals.is_active() and not self._goals.is_ours()

    def _state(self) -> guidance.State:
        return guidance.state_of(self._watch.sight, self._run, self._goals, self._mover.is_moving)

    async def _look_at_cell(self) -> None:
        await self._watch.look(self._cell.settings)
        await self._mover.look()
        cell, run, mover, board = self._cell, self._run, self._mover, self.board
        feedback = self._goals.feedback
        if hasattr(feedback, "sigma_m") and self._goals.is_active():
            run.note_progress(feedback.count, feedback.sigma_m)
        newest = self._history.newest(cell.checked_kind())
        if newest is not (self._mounting and self._mounting.result):
            self._mounting = Mounting.of(newest)
        flange_frame = cell.settings.flange_frame if cell.settings else ""
        next_move = guidance.next_move(self._watch.sight, run, flange_frame)
        board.post("cell", live.cell_section(cell, self.supervisor, mover.can_jog, self._cameras))
        board.post("sensors", live.sensors_section(self._watch.sight, run))
        board.post("samples", live.samples_section(run))
        board.post("run", live.run_section(run, mover, self._notes, self._state(), next_move))
        board.post("touch", self._touch.shown())
        self._post_view()
        self._judge.post()

    def _post_view(self) -> None:
        sight, run, plan = self._watch.sight, self._run, self._mover.plan
        mounting = Mounting.of(run.sketch) or self._mounting
        self.board.post("moving", layers.moving_layers(sight, mounting, self._cameras.boards()))
        things = run.solved, run.suggestion, plan, mounting and mounting.result, sight.chain
        drawn = run.key(), sight.state is None, things
        if drawn != self._drawn:
            self._drawn = drawn
            self.board.post("still", layers.still_layers(sight, run, plan, mounting))

    def _marks(self, shot: Shot) -> dict[str, Any]:
        return overlay.marks(
            shot, self._mounting, self._cameras.boards(), self._touch.tip(), self._notes.corner
        )

    async def next_picture(self, of_draft: bool, last: Shot | None) -> tuple[Shot | None, bytes]:
        topic = self._cameras.of_draft if of_draft else self._cameras.topic()
        return await self._pictures.after(topic, last)

    async def _save(self) -> str:
        self._mover.check_idle()
        self._run.is_auto = False
        return await self.set_up.save()

    async def _set_auto(self, on: bool) -> None:
        if on:
            self._mover.check_idle()
        await self._run.set_auto(on)

    async def _publish(self, key: str, name: str) -> str:
        self._mover.check_idle()
        waits_for = await self._run.publish(key, name)
        await self._history.refresh()
        return "Stored, but not on tf yet." if waits_for else "Published."

    async def _export(self, number: int, to: str) -> str:
        return await self._history.export(number, to, self._watch.sight.urdf)
