"""Robot cell calibration with error bars and a diagnosis.

The names in ``__all__`` are the whole Python interface; every submodule is private.
"""

from pkgutil import extend_path

# In a checkout, this joins the sources to the msg, srv and action packages that colcon generates.
__path__ = extend_path(__path__, __name__)

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result, Targets, Transform
from calib_ros.files.exports import export_result
from calib_ros.files.poses import read_poses
from calib_ros.files.results import load_result, save_result
from calib_ros.report.page import write_report
from calib_ros.solvers.cell.api import calibrate_cell
from calib_ros.solvers.cell.drift import check_cell
from calib_ros.solvers.clouds.api import calibrate_from_clouds
from calib_ros.solvers.clouds.drift import check_clouds
from calib_ros.solvers.compensation.api import fit_compensation
from calib_ros.solvers.compensation.model import compensate
from calib_ros.solvers.hand_eye.api import calibrate_from_motions, calibrate_hand_eye
from calib_ros.solvers.hand_eye.corners import calibrate_from_corners
from calib_ros.solvers.hand_eye.drift import check_hand_eye
from calib_ros.solvers.hand_eye.streams import calibrate_from_streams
from calib_ros.solvers.kinematics.api import calibrate_kinematics
from calib_ros.solvers.part.api import correct_part
from calib_ros.solvers.prediction import predict_miss
from calib_ros.solvers.tcf.api import calibrate_tcf
from calib_ros.solvers.tcp.api import calibrate_tcp
from calib_ros.solvers.transfer import sensor_to_base
from calib_ros.version import __version__
from calib_ros.vision.corners import find_corners

__all__ = [
    "CalibrationError",
    "Estimate",
    "Finding",
    "Residuals",
    "Result",
    "Targets",
    "Transform",
    "__version__",
    "calibrate_cell",
    "calibrate_from_clouds",
    "calibrate_from_corners",
    "calibrate_from_motions",
    "calibrate_from_streams",
    "calibrate_hand_eye",
    "calibrate_kinematics",
    "calibrate_tcf",
    "calibrate_tcp",
    "check_cell",
    "check_clouds",
    "check_hand_eye",
    "compensate",
    "correct_part",
    "export_result",
    "find_corners",
    "fit_compensation",
    "load_result",
    "predict_miss",
    "read_poses",
    "save_result",
    "sensor_to_base",
    "write_report",
]
