"""ROS 1 and ROS 2 bags, read without ROS and captured like a live cell."""

import re

BAG_FILE = re.compile(r"\.(mcap|db3|bag)(\.zstd|\.active)?$")
