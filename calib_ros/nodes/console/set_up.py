"""Set up: the doctor's survey and checks, the operator's choices, and the nodes started from them."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import rclpy

from calib_ros.capture.kinds import KINDS
from calib_ros.errors import CalibrationError
from calib_ros.files.cells import names_a_file
from calib_ros.files.disk import write_whole
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.client import Client
from calib_ros.nodes.common.config import absolute, read_parameters
from calib_ros.nodes.common.parameters import checked
from calib_ros.nodes.console.board import Board
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.cell_form import CellForm, spec_trouble
from calib_ros.nodes.console.cell_sources import CellSources
from calib_ros.nodes.console.choices import found_in
from calib_ros.nodes.console.draft import (
    COLLECTOR_CHOICES,
    DETECTOR_CHOICES,
    Draft,
    check_choice,
    reads_clouds,
)
from calib_ros.nodes.console.notebook import Notes
from calib_ros.nodes.console.options import check_option, described, request_fields
from calib_ros.nodes.console.parameters import Parameters as ConsoleParameters
from calib_ros.nodes.console.supervisor import Supervisor
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.cell import cell_topics
from calib_ros.nodes.doctor.checks import check_config
from calib_ros.nodes.doctor.guess import Config, guess_config
from calib_ros.nodes.doctor.survey import (
    Survey,
    take_survey,
)
from calib_ros.vision.targets import DICTIONARIES, FORMS

CONFIG_FILE = "console.yaml"
_CHOSEN = {*COLLECTOR_CHOICES, *DETECTOR_CHOICES, "options", "cell"}
_LISTEN_TIME = 2.0


def read_config(path: Path, namespace: str) -> Config:
    collector, detector = (read_parameters(path, namespace, n) for n in ("collector", "detector"))
    own = {name: value for name, value in detector.items() if hasattr(DetectorParameters, name)}
    try:
        checked(Parameters, collector)
        checked(DetectorParameters, own)
    except CalibrationError as error:
        raise CalibrationError(f"in {path}, {error}") from None
    return Config(collector, own)


def given_config(settings: ConsoleParameters, namespace: str) -> Config:
    return (
        read_config(Path(settings.config).expanduser(), namespace) if settings.config else Config()
    )


class SetUp:
    def __init__(
        self,
        board: Board,
        cell: Cell,
        supervisor: Supervisor,
        notes: Notes,
        store: Path,
        settings: ConsoleParameters,
    ) -> None:
        self._board, self._cell, self._supervisor, self._notes = board, cell, supervisor, notes
        self._namespace, self._store, self._path = cell.namespace, store, store / CONFIG_FILE
        self._given = given_config(settings, cell.namespace)
        self._allow_motion = settings.allow_motion
        self._given_paths = [Path(settings.config).expanduser()] if settings.config else []
        self._saved = read_config(self._path, self._namespace) if self._path.exists() else None
        self._survey: Survey | None = None
        self._guess = Config()
        self._client: Client | None = None
        self._starting = asyncio.Lock()
        try:
            for choice in notes.choices.items():
                check_choice(*choice)
        except CalibrationError:  # They were noted by another release.
            notes.choices = {}

    def draft(self) -> Draft:
        return Draft(
            self._basis(), self._notes.choices, self._notes.chosen_options, self._notes.cell
        )

    def saved_image_topic(self) -> str:
        return str(self._saved.detector.get("image_topic", "")) if self._saved else ""

    def _is_foreign(self) -> bool:
        return "collector" in self._cell.running and not self._supervisor.owns("collector")

    def _basis(self) -> Config:
        """The page's choices are as it saved them. For all else, the given config counts."""
        if self._is_foreign() and self._cell.settings:
            return self._cell.config()
        given = self._given
        if not self._saved and _CHOSEN.intersection([*given.collector, *given.detector]):
            return given
        chosen = self._saved or self._guess
        cell = given.collector.get("cell", "")
        return Config(
            chosen.collector
            | _unchosen(given.collector)
            | ({"cell": cell} if names_a_file(cell) else {}),
            chosen.detector | _unchosen(given.detector),
        )

    async def look(self) -> None:
        """Survey the cell, for as long as someone has the screen open."""
        self.post()
        if not self._board.is_showing("setup"):
            return
        draft = self.draft()
        values = draft.values()
        large = [values["sensor_topic" if reads_clouds(values["kind"]) else "image_topic"]]
        if values["source"] == "cell":
            large = cell_topics(draft.cell_setting())
        names = [*large, values["robot_description_topic"]]
        named = [absolute(name, self._namespace) for name in names] if all(names) else []
        self._survey = await asyncio.to_thread(self._listen, named)
        # What was guessed stays, so that the form does not change under the operator's hands.
        guess = guess_config(self._survey)
        known = {name: value for name, value in self._guess.collector.items() if value}
        self._guess = Config(guess.collector | known, guess.detector | self._guess.detector)
        self.post()

    def _listen(self, named: list[str]) -> Survey:
        if self._client is None:
            self._client = Client(self._namespace, context=rclpy.get_default_context())
        client = self._client
        try:
            return take_survey(client, _LISTEN_TIME, named)
        finally:
            for subscription in list(client.node.subscriptions):
                client.node.destroy_subscription(subscription)

    def post(self) -> None:
        draft = self.draft()
        values = draft.values()
        self._board.post(
            "setup",
            {
                "values": values,
                "options": described(draft.offered_options(), draft.option_values()),
                "kinds": {
                    name: {
                        "needs_sensor": kind.needs_sensor,
                        "reads_clouds": reads_clouds(name),
                        "has_mount": "mount" in request_fields(name),
                    }
                    for name, kind in KINDS.items()
                },
                "targets": {
                    "forms": FORMS,
                    "dictionaries": list(DICTIONARIES),
                    "is_valid": not spec_trouble(values["target"]),
                },
                "cell": self._described_cell() if values["source"] == "cell" else None,
                "found": self._survey and found_in(self._survey),
                "checks": self._survey and self._check(self._survey, draft),
                "lack": draft.lack(),
                "is_saved": bool(self._saved) and not draft.has_changes(),
                "is_foreign": self._is_foreign(),
                "path": str(self._path),
            },
        )

    def _check(self, survey: Survey, draft: Draft) -> list[dict[str, str]]:
        config = draft.config()
        if draft.values()["source"] == "cell":  # Even an empty one is checked as a cell.
            config.collector["cell"] = config.collector["cell"] or CellForm("").text()
        allowed = (
            self._basis().collector["allow_motion"] if self._is_linked() else self._allow_motion
        )
        settings = checked(Parameters, config.collector | {"allow_motion": allowed})
        detector = checked(DetectorParameters, config.detector) if _detects(config) else None
        lines = check_config(survey, self._namespace, settings, detector)
        # Its advice on which launch file to use is not for someone who is in the console.
        return [asdict(line) for line in lines if (line.subject, line.level) != ("nodes", "ok")]

    def _form(self) -> CellForm:
        draft = self.draft()
        values = draft.values()
        return CellForm(draft.cell_setting(), [values["base_frame"], values["flange_frame"]])

    def _sources(self, form: CellForm) -> CellSources:
        settings = checked(Parameters, self.draft().config().collector)
        return CellSources(form, self._survey or Survey(0.0), self._namespace, settings)

    def _described_cell(self) -> dict[str, Any]:
        try:
            return self._sources(self._form()).described()
        except CalibrationError as error:
            return {"note": str(error)}

    @contextmanager
    def _editing_cell(self) -> Iterator[CellForm]:
        yield (form := self._form())
        self._notes.cell = form.text()
        self.post()

    async def add_sensor(self, source: str) -> None:
        with self._editing_cell() as form:
            self._sources(form).add_sensor(source)

    async def add_target(self) -> None:
        with self._editing_cell() as form:
            form.add("target")

    async def remove_frame(self, name: str) -> None:
        with self._editing_cell() as form:
            form.remove(name)

    async def change_frame(self, name: str, key: str, value: str) -> None:
        with self._editing_cell() as form:
            form.change(name, key, value)

    async def change_tf_target(self, name: str, frame: str, target: str) -> None:
        with self._editing_cell() as form:
            form.change_tf_target(name, frame, target)

    def _is_linked(self) -> bool:
        return self._is_foreign() and self._cell.settings is not None

    async def choose(self, name: str, value: object) -> None:
        check_choice(name, value)
        self._notes.choices[name] = value
        self.post()

    async def choose_option(self, name: str, value: object) -> None:
        check_option(self.draft().offered_options(), name, value)
        self._notes.chosen_options[name] = value
        self.post()

    async def save(self) -> str:
        """Write the config, and start the nodes with it, unless a launch of the user's runs them."""
        async with self._starting:
            draft = self.draft()
            if lack := draft.lack():
                raise CalibrationError(lack)
            self._write(draft)
            self._notes.choices, self._notes.chosen_options = {}, {}
            # The config of another kind has no place for the cell, which is kept for later.
            self._notes.cell = "" if draft.values()["source"] == "cell" else draft.cell_setting()
            if self._is_foreign():
                return (
                    "Saved. The collector was started elsewhere, and keeps its settings until you "
                    f"launch it again with config:={self._path}"
                )
            await self._start()
            return "Saved."

    async def resume(self) -> None:
        """Start the nodes as they were last saved."""
        async with self._starting:
            if self._saved and not (self._is_foreign() or self._supervisor.owns("collector")):
                self._write(Draft(self._basis(), {}, {}))
                await self._start()

    def _write(self, draft: Draft) -> None:
        config = draft.config()
        config.collector["store"] = config.collector.get("store") or str(self._store)
        write_whole(self._path, config.text())
        self._saved = config

    async def _start(self) -> None:
        assert self._saved is not None
        supervisor, running = self._supervisor, self._cell.running
        foreign = {name for name in running if not supervisor.owns(name)}
        ended = [name for name in ("solver", "frames") if name in supervisor.troubles]
        await self._cell.restart(supervisor.stop("collector", "detector", "monitor", *ended))
        names = ["collector", "solver", "frames"]
        if _detects(self._saved):
            names.append("detector")
        for name in names:
            if name not in foreign and not supervisor.owns(name):
                values = {"allow_motion": self._allow_motion} if name == "collector" else {}
                # The saved config holds all that was given for the collector and the detector.
                given = self._given_paths if name == "frames" else []
                await supervisor.start(name, [*given, self._path], values)
        self.post()


def _unchosen(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in _CHOSEN}


def _detects(config: Config) -> bool:
    return "target" in config.detector
