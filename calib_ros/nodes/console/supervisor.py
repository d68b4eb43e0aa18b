"""The nodes that the console starts, because nothing else has. They end with it."""

import asyncio
import subprocess
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from calib_ros.files.disk import read_text
from calib_ros.nodes.common import children
from calib_ros.nodes.common.launching import EXIT_BAD_PARAMETER
from calib_ros.nodes.console.bridge import Bridge

_MOST_RESTARTS = 5


class Supervisor:
    def __init__(self, bridge: Bridge, store: Path) -> None:
        self.troubles: dict[str, str] = {}  # Why a node has ended for good.
        self._bridge, self._store = bridge, store
        self._commands: dict[str, list[str]] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._restarts: dict[str, int] = {}

    def owns(self, name: str) -> bool:
        return name in self._commands

    async def start(self, name: str, configs: list[Path], values: Mapping[str, Any]) -> None:
        """``values`` come on top of the ``configs``."""
        overrides = self._store / f".console-{name}.yaml"
        children.write_overrides(
            overrides, name, {"use_sim_time": self._bridge.use_sim_time, **values}
        )
        self._commands[name] = children.node_command(
            name, self._bridge.namespace, [*configs, overrides]
        )
        self._restarts[name] = 0
        await self._spawn(name)

    async def _spawn(self, name: str) -> None:
        self.troubles.pop(name, None)
        # A child ends with the thread that started it, so that must be the main one.
        spawn = partial(children.spawn, self._commands[name], self._log(name))
        self._processes[name] = await self._bridge.run(spawn)

    def _log(self, name: str) -> Path:
        return self._store / f"console-{name}.log"

    async def stop(self, *names: str) -> None:
        for name in names:
            self._commands.pop(name, None)
            self.troubles.pop(name, None)
        ending = [self._processes.pop(name) for name in names if name in self._processes]
        await asyncio.to_thread(children.stop, *ending)

    async def revive(self, running: Collection[str]) -> None:
        """Start a node again that has died, once DDS has noticed: it would be its own twin."""
        for name, process in list(self._processes.items()):
            if process.poll() is None or name in self.troubles or name not in self._commands:
                continue
            if process.returncode == EXIT_BAD_PARAMETER or self._restarts[name] >= _MOST_RESTARTS:
                last_words = read_text(self._log(name)).strip().rpartition("\n")[2]
                self.troubles[name] = last_words.removeprefix("error: ") or "it keeps ending"
            elif name not in running:
                self._restarts[name] += 1
                await self._spawn(name)

    def close(self) -> None:
        self._commands.clear()
        children.stop(*self._processes.values())
