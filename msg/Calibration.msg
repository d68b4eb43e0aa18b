# The result of any solver.
string kind                 # the problem, such as hand-eye
bool usable                 # false if any finding is blocking; such a result is never published
FrameEstimate[] transforms
Estimate[] estimates
Finding[] findings
float64[] residuals_m       # each sample's position error, m
float64[] residuals_rad     # each sample's angle error, rad; empty if no orientation was measured
uint32[] set_aside          # indices of the samples that the fit did not believe
float64 held_out_m          # mean position error on samples left out of the fit, m; NaN if unknown
float64 held_out_rad        # the same for the angle, rad
string summary              # the text that the calib-ros command prints
string json                 # the whole result in the stored format, for the apply service
