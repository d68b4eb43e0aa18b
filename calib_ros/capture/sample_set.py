"""The samples of one calibration run."""

from collections.abc import Iterable

from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks


class SampleSet:
    """Samples by id, oldest first. An id is never used twice."""

    def __init__(self) -> None:
        self.by_id: dict[int, Sample] = {}
        self._last_id = 0

    def __len__(self) -> int:
        return len(self.by_id)

    @property
    def samples(self) -> list[Sample]:
        return list(self.by_id.values())

    def add(self, sample: Sample) -> int:
        if len(self) >= checks.MAX_SAMPLES:
            raise CalibrationError(f"the limit of {checks.MAX_SAMPLES} samples is reached")
        first = next(
            (other for other in self.by_id.values() if other.reading.value is not None), sample
        )
        if sample.reading.value is not None and _source(first) != _source(sample):
            raise CalibrationError(
                f"the samples so far are {_source(first)}, but this one is {_source(sample)}. "
                "Drop the old samples, or set sensor_frame and target_frame to choose one target"
            )
        self._last_id += 1
        self.by_id[self._last_id] = sample
        return self._last_id

    def drop(self, identifiers: Iterable[int]) -> None:
        doomed = set(identifiers)
        if unknown := sorted(doomed - self.by_id.keys()):
            raise CalibrationError(f"no sample has the id {unknown[0]}; nothing was dropped")
        self.by_id = {key: sample for key, sample in self.by_id.items() if key not in doomed}


def _source(sample: Sample) -> str:
    reading = sample.reading
    return f"of the {reading.kind} of '{reading.target_frame}' in '{reading.sensor_frame}'"
