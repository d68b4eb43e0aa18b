"""Targets, cameras and detection. OpenCV is loaded only when it is first needed."""
