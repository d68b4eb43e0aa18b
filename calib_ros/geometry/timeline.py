"""Values over time. Stamps are integer nanoseconds."""

from bisect import bisect_left
from typing import Generic, TypeVar

Value = TypeVar("Value")

SECOND = 1_000_000_000
_MEMORY = 10 * SECOND


class Unavailable(Exception):
    """There is no data for that frame or that instant; the message says why."""


class Timeline(Generic[Value]):
    """The last ten seconds of one stream, in the order of their stamps."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._stamps: list[int] = []
        self._values: list[Value] = []

    @property
    def newest(self) -> int:
        return self._stamps[-1]

    def add(self, stamp: int, value: Value) -> None:
        stamps = self._stamps
        if stamps and stamp <= stamps[-1]:
            self._add_late(stamp, value)
            return
        stamps.append(stamp)
        self._values.append(value)
        if stamps[0] < stamp - 2 * _MEMORY:
            stale = max(bisect_left(stamps, stamp - _MEMORY) - 1, 0)
            del stamps[:stale], self._values[:stale]

    def _add_late(self, stamp: int, value: Value) -> None:
        index = bisect_left(self._stamps, stamp)
        if stamp < self.newest - SECOND:  # The clock jumped back, as when a bag loops.
            self._stamps, self._values = [stamp], [value]
        elif self._stamps[index] == stamp:
            self._values[index] = value
        else:
            self._stamps.insert(index, stamp)
            self._values.insert(index, value)

    def around(self, stamp: int) -> tuple[Value, Value, float]:
        """The values before and after a stamp, and how far between them it lies."""
        first, last = self._stamps[0], self._stamps[-1]
        if not first <= stamp <= last:
            raise Unavailable(
                f"{self._name} is known from {first / SECOND:.3f} s to {last / SECOND:.3f} s, "
                f"not at {stamp / SECOND:.3f} s"
            )
        index = bisect_left(self._stamps, stamp)
        if self._stamps[index] == stamp:
            return self._values[index], self._values[index], 0.0
        before, after = self._stamps[index - 1], self._stamps[index]
        return self._values[index - 1], self._values[index], (stamp - before) / (after - before)
