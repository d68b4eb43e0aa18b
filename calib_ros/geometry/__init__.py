"""Poses, kinematic chains and frame trees. ``T_a_b`` is the pose of frame b in frame a."""
