"""Files of points: PLY, PCD, NumPy arrays, lists of numbers and depth images."""
