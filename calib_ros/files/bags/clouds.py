"""Which topic of a bag holds the clouds, or the depth images."""

from calib_ros.capture.cloud_reader import CLOUD_TYPES, POINT_TYPES
from calib_ros.capture.clouds import holds_depths
from calib_ros.capture.messages import IMAGE_TYPES
from calib_ros.files.bags.bag import Bag
from calib_ros.files.bags.sources import choose, topics_of


def cloud_topic(bag: Bag, given: str | None) -> str:
    if given:
        return choose("/" + given.lstrip("/"), topics_of(bag, *CLOUD_TYPES), "--sensor-topic")
    depths = [topic for topic in topics_of(bag, *IMAGE_TYPES) if _has_depths(bag, topic)]
    return choose(None, [*topics_of(bag, *POINT_TYPES), *depths], "--sensor-topic")


def _has_depths(bag: Bag, topic: str) -> bool:
    first = next(filter(None, map(bag.decode, bag.messages([topic]))), None)
    return first is not None and holds_depths(first)
