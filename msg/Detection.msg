# A target found in one image, with what is needed to fit its corners again.
std_msgs/Header header      # the image's stamp, and the camera's optical frame
geometry_msgs/Pose pose     # T_sensor_target, m
string target               # its SPEC, such as chessboard:9x6:23.6mm
uint32[] ids                # which of the target's points were found
float64[] pixels            # u and v of each
float64[4] intrinsics       # fx fy cx cy, px
string distortion_model     # plumb_bob, rational_polynomial or equidistant
float64[] distortion
