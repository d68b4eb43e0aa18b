"""The compensation function, which checks the input."""

from dataclasses import replace

from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.geometry import checks, se3
from calib_ros.solvers.compensation.model import compensate, outside_findings
from calib_ros.solvers.compensation.solve import solve


def fit_compensation(
    nominal: ArrayLike,
    reached: ArrayLike,
    *,
    region: str = "region",
    targets: ArrayLike = (),
    base_frame: str = "base",
) -> Result:
    """The robot's error in a region, for ``compensate``.

    Args:
        nominal: Where the robot was sent, in the base: positions (n, 3) or poses (n, 4, 4).
        reached: Where it really went. If both are poses, the orientation is compensated too.
        region: The name that the result is stored under.
        targets: Poses to compensate straight away, into ``result.targets``.
        base_frame: The frame that all of these are in.
    """
    settings = {"region": region, "base_frame": base_frame}
    checks.frame_names(settings)
    if not isinstance(region, str):
        raise CalibrationError(f"region must be a name; got {region!r}")
    samples = {
        name: checks.as_poses_or_points(values, name)
        for name, values in (("nominal", nominal), ("reached", reached))
    }
    checks.same_length(**samples)
    sent, went = (checks.as_frames(values, name) for name, values in samples.items())
    size = 6 if all(values.ndim == 3 for values in samples.values()) else 3
    samples["targets"] = checks.as_frames(targets, "targets")
    result = solve(sent[:, :3, 3], se3.difference(went, sent)[:, :size])
    result = replace(result, samples=samples, settings=settings)
    if not result.usable or len(samples["targets"]) == 0:
        return result
    moved = compensate(result, samples["targets"])
    return replace(
        result, targets=moved, findings=(*result.findings, *outside_findings(moved, region))
    )
