"""Which static transforms put a set of results into a cell's tf tree."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.placement import Link, Placement, place

_LONGEST_NAME = 255


def check_publishable(result: Result) -> Result:
    """The result, if a robot may rely on it."""
    if not result.usable:
        causes = " ".join(finding.message for finding in result.findings if finding.blocking)
        raise CalibrationError(f"an unusable result is never published. {causes}")
    for role, transform in result.transforms.items():
        names = (transform.parent, transform.child)
        if transform.parent == transform.child or not all(map(_is_frame_name, names)):
            raise CalibrationError(f"{role} needs two different tf frame names; it has {names}")
        if missing := [axis for axis in transform.unknown if axis in "xyz"]:
            raise CalibrationError(
                f"{role}'s position along {', '.join(missing)} is unknown, so the frame cannot be "
                "published or exported: supply it and solve again"
            )
    return result


def _is_frame_name(name: str) -> bool:
    return 0 < len(name) <= _LONGEST_NAME and name.isprintable() and not name.startswith("/")


def lay_out(
    results: Mapping[str, Result], tree: Mapping[str, Link], below_base: Collection[str] = ()
) -> dict[str, list[Placement]]:
    """Each result's placements in a tree of others' frames. ``results`` runs oldest first.

    Where two results place the same frame, the newer one counts. The results named in
    ``below_base`` never give the robot's base a parent.
    """
    grown, claimed = dict(tree), set()
    placed: dict[str, list[Placement]] = {name: [] for name in results}
    for name, result in reversed(list(results.items())):
        # The world goes last, since the tool decides whether it is connected already. A frame of a
        # cell comes after its parent, and follows it if that has to take a new name.
        parents = {item.child: item.parent for item in result.transforms.values()}
        renamed: dict[str, str] = {}
        for role, transform in sorted(
            result.transforms.items(),
            key=lambda item: (item[0] == "base", len(lineage(parents, item[1].child))),
        ):
            anchor, frame, pose = transform.parent, transform.child, transform.matrix
            if role == "base":
                anchor, frame, pose = frame, anchor, se3.inverse(pose)
            if frame not in claimed:
                claimed.add(frame)
                above = role == "base" and name not in below_base
                placement = place(grown, renamed.get(anchor, anchor), frame, pose, above=above)
                if result.kind == "cell" and placement.child.startswith(f"{frame}_calibrated"):
                    renamed[frame] = placement.child
                grown[placement.child] = Link(placement.parent, placement.pose)
                placed[name].append(placement)
    return placed


def retractions(
    sent: Iterable[Placement], current: list[Placement], tree: Mapping[str, Link]
) -> list[Placement]:
    """Placements that cut loose the frames that we used to place and no longer do.

    A running listener never forgets a static transform, and would go on using the old value,
    or find a loop. All that can be done is to give the child a parent that leads nowhere.
    """
    taken = {*tree, *(placement.child for placement in current)}
    return [
        Placement(f"{old.child}_detached", old.child, np.eye(4), "to withdraw its earlier place")
        for old in sent
        if old.child not in taken
    ]
