"""The corrected URDF and the fitted lenses, as files beside a stored result."""

from pathlib import Path

from calib_ros.estimation.result import Result
from calib_ros.files.cameras import camera_yaml
from calib_ros.files.disk import write_whole
from calib_ros.files.robots import write_urdf
from calib_ros.nodes.frames.running import Running
from calib_ros.solvers.prerequisites import Prerequisites, is_same_lens

_RECTIFIED = (
    "is of the rectified images: give it to what reads those, not to the camera's driver, and set "
    "the frames node's assume_loaded to lens"
)
_NO_SIZE = "lacks the images' size, since no CameraInfo tells it: set image_width and image_height"


def lens_paths(result_path: Path, needs: Prerequisites) -> dict[str, Path]:
    """By the camera's frame, whose name may be no file's."""
    frames = list(needs.corrected_lenses)
    if len(frames) == 1:
        return {frames[0]: result_path.with_suffix(".camera.yaml")}
    return {
        frame: result_path.with_suffix(f".camera-{n}.yaml") for n, frame in enumerate(frames, 1)
    }


def write_parts(path: Path, result: Result, needs: Prerequisites, running: Running) -> list[str]:
    """Returns what a user must know of the files."""
    if isinstance(result.details.get("urdf"), str):
        write_urdf(path.with_suffix(".urdf"), result.details["urdf"])
    remarks = []
    for frame, file in lens_paths(path, needs).items():
        lens, infos = needs.lenses[frame], running.infos.values()
        camera, size, remark = lens.camera, result.details.get("image_size") or (0, 0), ""
        if info := next((info for info in infos if info.has(lens.given) or info.has(camera)), None):
            camera, size = info.on_the_sensor(camera), info.size if all(info.size) else size
            if not (is_same_lens(info.raw, lens.given) or is_same_lens(info.raw, lens.camera)):
                remark = _RECTIFIED
        remark = remark or ("" if all(size) else _NO_SIZE)
        text = camera_yaml(camera, (int(size[0]), int(size[1])), "camera")
        write_whole(file, f"# This file {remark}.\n{text}" if remark else text)
        if remark:
            remarks.append(f"{file} {remark}")
    return remarks
