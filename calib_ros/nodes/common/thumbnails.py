"""The detector's thumbnails of the images that became samples, for a report. They are not saved."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence

from sensor_msgs.msg import CompressedImage

from calib_ros.capture.messages import frame_name, nanoseconds
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result

_MOST_RECENT = 300  # Ten seconds of a fast camera, and 3 MB.
_MOST_KEPT = 500

ImageId = tuple[str, int]  # The camera's frame, and the stamp in nanoseconds.


class Thumbnails:
    """Give it each message with ``hear``, and call ``keep`` every second or so."""

    def __init__(self) -> None:
        self._recent: OrderedDict[ImageId, bytes] = OrderedDict()
        self._kept: dict[ImageId, bytes] = {}

    def hear(self, message: CompressedImage) -> None:
        header = message.header
        self._recent[frame_name(header.frame_id), nanoseconds(header.stamp)] = bytes(message.data)
        if len(self._recent) > _MOST_RECENT:
            self._recent.popitem(last=False)

    def keep(self, images: Iterable[ImageId]) -> list[bytes]:
        """Keep these and no others. Returns the JPEG of each, which is empty if there is none."""
        known, wanted = {**self._recent, **self._kept}, list(images)
        self._kept = {image: known[image] for image in wanted[:_MOST_KEPT] if image in known}
        return [self._kept.get(image, b"") for image in wanted]


def for_report(result: Result, thumbnails: Sequence[bytes]) -> list[bytes | None]:
    """The samples' thumbnails, unless the result's views are not those samples one by one."""
    views = robot_side.views(result)
    if len(views) != len(thumbnails) or result.settings.get("fixes") or not any(thumbnails):
        return []
    return [data or None for data in thumbnails]
