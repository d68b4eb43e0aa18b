"""A depth camera or a line laser, from its views of a plane or a sphere."""
