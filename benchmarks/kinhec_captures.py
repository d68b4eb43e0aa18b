"""The station captures of KinHEC's small tier: simulated, with a truth that we did not write."""

import pickle
from dataclasses import dataclass
from multiprocessing import Pool

import kinhec
import numpy as np
from kinhec import plans
from tqdm import tqdm

from benchmarks.output import CACHE

TRACKS = ("noise", "pnp", "outliers", "robot_error")


@dataclass
class Capture:
    track: str
    mount: str
    T_base_flange: np.ndarray
    T_sensor_target: np.ndarray
    tool: np.ndarray
    T_base_world: np.ndarray
    outliers: np.ndarray


def _generate(config: kinhec.SequenceConfig) -> Capture | None:
    try:
        record = kinhec.generate_sequence(config)
    except kinhec.GenerationError:
        return None
    sequence = kinhec.Sequence(record.manifest, record.robot_table, record.camera_table)
    robot, sensor, valid = sequence.paired_measurements()
    mount = "eye-in-hand" if sequence.eye_in_hand else "eye-to-hand"
    outliers = record.camera_table["outlier"].to_numpy(zero_copy_only=False)[valid]
    return Capture(
        config.track, mount, robot[valid], sensor[valid], sequence.X, sequence.Y, outliers
    )


def captures(seed: int | None = None) -> list[Capture]:
    """Generate them, which takes minutes, or read them from the cache."""
    tier = plans.load_tier("small")
    tier["global_seed"] = seed or tier["global_seed"]
    path = CACHE / f"kinhec-{kinhec.__version__}-{tier['global_seed']}.pickle"
    if not path.exists():
        planned = plans.build_plan(tier, TRACKS).values()
        configs = [c for track in planned for c in track if c.sampling["mode"] == "stations"]
        with Pool() as pool:
            made = list(tqdm(pool.imap(_generate, configs), "KinHEC", len(configs), leave=False))
        CACHE.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps([capture for capture in made if capture]))
    return pickle.loads(path.read_bytes())
