"""The operator's terminal, attached to a running collector."""

import select
import sys
import time
from collections.abc import Callable

import calib_ros.action as action
import calib_ros.srv as srv
from calib_ros.nodes.common.client import Client

_HELP = (
    "take [LABEL] (or just Enter), touch (the robot alone), undo, list, solve, apply [NAME], quit"
)
_REFRESH, _REFUSAL_TIME, _GOAL_TIME = 2.0, 2.0, 150.0  # Seconds.


class Terminal:
    def __init__(self, client: Client) -> None:
        self._client, self._shown, self._held, self._verdict = client, "", list[int](), ""
        self.commands: dict[str, Callable[[str], str]] = {
            "take": lambda label: self._take(label, robot_only=False),
            "touch": lambda _: self._take("touch", robot_only=True),
            "undo": lambda _: client.call(srv.DropSamples, "drop_samples", last=True).message,
            "list": self._list,
            "solve": self._solve,
            "apply": lambda name: self._calibrate(name=name).message,
        }

    def _take(self, label: str, robot_only: bool) -> str:
        taken = self._client.call(srv.TakeSample, "take_sample", label=label, robot_only=robot_only)
        return taken.message

    def _solve(self, _: str) -> str:
        outcome = self._calibrate(solve_only=True)
        return outcome.calibration.summary or outcome.message

    def _calibrate(self, **goal: object) -> action.Calibrate.Result:
        """A console on the same run solves now and then, so a refusal is tried again."""
        deadline = time.monotonic() + _REFUSAL_TIME
        while True:
            handle = self._client.begin(action.Calibrate, "calibrate", **goal)
            outcome = self._client.finish(handle, _GOAL_TIME)
            if not outcome.message.startswith("refused") or time.monotonic() > deadline:
                return outcome
            time.sleep(_REFUSAL_TIME / 10)

    def _list(self, _: str) -> str:
        lines = []
        for sample in self._client.call(srv.ListSamples, "list_samples").samples:
            place = sample.flange_pose.position
            lines.append(
                f"{sample.id:4d}  flange at {1000 * place.x:.1f} {1000 * place.y:.1f} "
                f"{1000 * place.z:.1f} mm  {sample.label}"
            )
        return "\n".join(lines) or "no samples"

    def refresh(self) -> bool:
        """Print the count, the ± and the hint if they have changed, and say whether they have."""
        held = [sample.id for sample in self._client.call(srv.ListSamples, "list_samples").samples]
        if held != self._held:
            self._held = held
            self._verdict = self._calibrate(solve_only=True).message if held else ""
        advice = self._client.call(srv.SuggestPoses, "suggest_poses", count=1)
        status = f"[{len(held)} samples] {self._verdict}"
        if advice.success:
            status += f"\nNext: {advice.message}"
        changed, self._shown = status != self._shown, status
        if changed:
            print(status)
        return changed

    def read(self) -> str | None:
        """The next line, or None at the end of input. The status stays live meanwhile."""
        print("> ", end="", flush=True)
        due = time.monotonic() + _REFRESH
        while (
            sys.stdin.isatty()
            and not select.select([sys.stdin], [], [], max(due - time.monotonic(), 0))[0]
        ):
            due = time.monotonic() + _REFRESH
            if self.refresh():
                print("> ", end="", flush=True)
        return sys.stdin.readline() or None


def attach(namespace: str) -> int:
    with Client(namespace, patience=15.0) as client:
        terminal = Terminal(client)
        print(f"Commands: {_HELP}")
        terminal.refresh()
        while (line := terminal.read()) is not None:
            word, _, rest = line.strip().partition(" ")
            name = next(
                (name for name in [*terminal.commands, "quit"] if name.startswith(word.lower())),
                None,
            )
            if name == "quit":
                break
            print(terminal.commands[name](rest.strip()) if name else f"Commands: {_HELP}")
            terminal.refresh()
    return 0
