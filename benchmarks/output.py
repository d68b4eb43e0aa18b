"""What the benchmarks share: where things are, tables, plots and timing."""

import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent
DOCS, CACHE = ROOT / "docs", ROOT / "benchmarks" / ".cache"
PLOTS = CACHE
OURS, THEIRS = "#0b62a4", "#9aa3ab"

Tables = Iterator[tuple[str, str]]


class Skipped(Exception):
    """A section cannot run here."""


def shared(name: str) -> Path:
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        raise Skipped(f"../shared/data/{name} is not beside the checkout")
    return path


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    digits = 2 - int(np.floor(np.log10(abs(value)))) if value and np.isfinite(value) else 0
    return f"{value:.{min(max(digits, 0), 4)}f}"


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


@contextmanager
def plot(name: str, columns: int = 1) -> Iterator[Any]:
    figure = Figure(figsize=(max(7.5, 3.6 * columns), 3.5), layout="constrained")
    yield figure.subplots(1, columns)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="minor", labelbottom=False)
    PLOTS.mkdir(exist_ok=True)
    figure.savefig(PLOTS / f"{name}.png", dpi=100)


def seconds(*functions: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each function's median time. They take turns, so that a busy machine slows all alike."""
    times = np.empty((repeats, len(functions)))
    for repeat, index in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[index]()
        times[repeat, index] = time.perf_counter() - start
    return np.median(times, axis=0).tolist()


def peak_megabytes(function: Callable[[], object]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
