"""How a stored result was attached to tf: ``000001.tf`` beside ``000001.json``, in JSON."""

import json
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.attachment import Attachment
from calib_ros.files.disk import read_text, write_whole
from calib_ros.geometry import checks
from calib_ros.geometry.placement import Link

FORMAT = 1


def attachment_text(attachment: Attachment) -> str:
    """A link that moves has no pose."""
    links = {
        child: {"parent": link.parent, "pose": None if link.pose is None else link.pose.tolist()}
        for child, link in attachment.links.items()
    }
    return (
        json.dumps({"format": FORMAT, "below_base": attachment.below_base, "links": links}) + "\n"
    )


def save_attachment(result_path: Path, attachment: Attachment) -> None:
    write_whole(result_path.with_suffix(".tf"), attachment_text(attachment))


def load_attachment(result_path: Path) -> Attachment | None:
    """None for a result that has not been attached to a running cell."""
    path = result_path.with_suffix(".tf")
    if not path.exists():
        return None
    try:
        document = json.loads(read_text(path))
        if document["format"] != FORMAT:
            raise ValueError(f"it has format {document['format']!r}, not {FORMAT}")
        links = {child: _link(**link) for child, link in document["links"].items()}
        return Attachment(links, bool(document["below_base"]))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise CalibrationError(f"{path} is damaged: {error}") from None


def _link(parent: str, pose: list[list[float]] | None) -> Link:
    if not (isinstance(parent, str) and parent):
        raise ValueError("a link needs a parent")
    if pose is None:
        return Link(parent, None)
    checks.as_poses([pose], "a link")
    return Link(parent, np.array(pose, dtype=float))
