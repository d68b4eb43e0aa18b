"""The topics by which our nodes talk to each other, in their namespace."""

DETECTION = "detection"  # calib_ros/Detection, from the detector.
TARGET_POSE = "target_pose"  # The same as a PoseStamped, for other tools.
THUMBNAIL = "thumbnail"  # A small CompressedImage of each image that gave a detection.
