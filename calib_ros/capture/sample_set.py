"""The samples of one calibration run."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks

MAX_KEPT_CLOUDS = 250  # More might not fit a journal that can be read again.


class Keeper(Protocol):
    """Told of each change before it counts. It raises if it cannot keep it."""

    def add(self, earlier: Mapping[int, Sample], identifier: int, sample: Sample) -> None: ...

    def rewrite(self, samples: Mapping[int, Sample]) -> None: ...


class SampleSet:
    """Samples by id, oldest first. They are of one sensor and one target, unless they ``may_mix``."""

    def __init__(
        self,
        samples: Mapping[int, Sample] | None = None,
        keeper: Keeper | None = None,
        may_mix: bool = False,
    ) -> None:
        self._may_mix = may_mix
        self.by_id, self._keeper = dict(samples or {}), keeper
        self.finished = False
        self._last_id = max(self.by_id, default=0)

    def __len__(self) -> int:
        return len(self.by_id)

    @property
    def samples(self) -> list[Sample]:
        return list(self.by_id.values())

    def add(self, sample: Sample) -> int:
        if self.finished:
            self.clear()
        if len(self) >= checks.MAX_SAMPLES:
            raise CalibrationError(f"the limit of {checks.MAX_SAMPLES} samples is reached")
        first = next(
            (other for other in self.by_id.values() if other.reading.value is not None), sample
        )
        if (
            not self._may_mix
            and sample.reading.value is not None
            and _source(first) != _source(sample)
        ):
            raise CalibrationError(
                f"the samples so far are {_source(first)}, but this one is {_source(sample)}. "
                "Drop the old samples, or set sensor_frame and target_frame to choose one target"
            )
        if sample.reading.cloud is not None:
            self._check_cloud(sample)
        if self._keeper:
            self._keeper.add(self.by_id, self._last_id + 1, sample)
        self._last_id += 1
        self.by_id[self._last_id] = sample
        return self._last_id

    def _check_cloud(self, sample: Sample) -> None:
        held = [other.reading for other in self.samples if other.reading.cloud is not None]
        if held and held[0].sensor_frame != sample.reading.sensor_frame:
            raise CalibrationError(
                f"the clouds so far are in '{held[0].sensor_frame}', but this one is in "
                f"'{sample.reading.sensor_frame}'. Drop the old samples, or set sensor_frame"
            )
        if self._keeper and len(held) >= MAX_KEPT_CLOUDS:
            raise CalibrationError(f"the limit of {MAX_KEPT_CLOUDS} clouds in one run is reached")

    def drop(self, identifiers: Iterable[int]) -> None:
        doomed = set(identifiers)
        if unknown := sorted(doomed - self.by_id.keys()):
            raise CalibrationError(f"no sample has the id {unknown[0]}; nothing was dropped")
        remaining = {key: sample for key, sample in self.by_id.items() if key not in doomed}
        if self._keeper and doomed and not self.finished:
            self._keeper.rewrite(remaining)
        self.by_id = remaining

    def clear(self) -> None:
        self.drop(self.by_id)
        self.finished = False

    def finish(self) -> None:
        """End the run. Its samples can still be solved again, but the next one starts a new run.

        Else a recalibration after a knock would give the old answer from the old samples.
        """
        self.finished = True
        if self._keeper:
            self._keeper.rewrite({})


def _source(sample: Sample) -> str:
    reading = sample.reading
    return f"of the {reading.kind} of '{reading.target_frame}' in '{reading.sensor_frame}'"
