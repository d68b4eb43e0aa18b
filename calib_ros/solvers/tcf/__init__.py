"""A camera's or an axisymmetric tool's frame, from moves in a plane and 2-D readings."""
