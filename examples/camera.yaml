camera_matrix:
  data: [600.0, 0, 322.0, 0, 602.0, 238.0, 0, 0, 1]
distortion_coefficients:
  data: [-0.08, 0.02, 0.0, 0.0, 0.0]
