"""TOOL and BASE from a robot's poses and a sensor's readings: AX = YB and AX = XB."""
