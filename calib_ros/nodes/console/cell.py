"""The running nodes, whoever started them, and the parameters that they run with."""

from collections.abc import Awaitable
from dataclasses import asdict, fields
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters

from calib_ros.errors import CalibrationError
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.common.parameters import checked
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.detector import Parameters as DetectorParameters
from calib_ros.nodes.doctor.guess import Config

Settings = TypeVar("Settings")
_VALUE_FIELDS = {
    ParameterType.PARAMETER_BOOL: "bool_value",
    ParameterType.PARAMETER_INTEGER: "integer_value",
    ParameterType.PARAMETER_DOUBLE: "double_value",
    ParameterType.PARAMETER_STRING: "string_value",
}
_ANSWER_TIME = 5.0


class Cell:
    """``settings`` are the collector's, and None while there is none."""

    def __init__(self, bridge: Bridge) -> None:
        self.namespace, self._bridge = bridge.namespace, bridge
        self.running: set[str] = set()
        self.settings: Parameters | None = None
        self.detector: DetectorParameters | None = None
        self._restarts, self._is_restarting = 0, False

    def required(self) -> Parameters:
        if self.settings is None:
            raise CalibrationError("no collector is running: save the set-up first")
        return self.settings

    def checked_kind(self) -> str:
        """The kind of result that the collector's sensors can show to be right or wrong."""
        is_own = self.settings is not None and self.settings.kind in ("cell", "clouds")
        return self.required().kind if is_own else "hand-eye"

    def config(self) -> Config:
        return Config(asdict(self.required()), asdict(self.detector) if self.detector else {})

    async def restart(self, stopping: Awaitable[None]) -> None:
        """While the old nodes go, nothing that they still say is believed."""
        self._restarts += 1
        self._is_restarting, self.settings, self.detector = True, None, None
        try:
            await stopping
        finally:
            self._is_restarting = False
            self.running -= {"collector", "detector", "monitor"}

    async def look(self) -> None:
        if self._is_restarting:
            return
        restarts, running = self._restarts, await self._bridge.running()
        settings = await self._read("collector", Parameters, self.settings)
        detector = await self._read("detector", DetectorParameters, self.detector)
        if restarts == self._restarts:
            self.running, self.settings, self.detector = running, settings, detector

    async def _read(
        self, node: str, parameters: type[Settings], known: Settings | None
    ) -> Settings | None:
        """A node that is too busy to answer keeps the settings that are ``known``."""
        service = f"{node}/get_parameters"
        if not await self._bridge.offers(GetParameters, service):
            return None
        names = [item.name for item in fields(parameters)]  # type: ignore[arg-type]
        try:
            answer = await self._bridge.call(GetParameters, service, _ANSWER_TIME, names=names)
        except CalibrationError:
            return known
        values: dict[str, Any] = {
            name: getattr(value, _VALUE_FIELDS[value.type])
            for name, value in zip(names, answer.values, strict=False)
            if value.type in _VALUE_FIELDS
        }
        return checked(parameters, values) if values else known
