"""A result as other tools and robot controllers take it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.layout import check_publishable
from calib_ros.estimation.result import Result
from calib_ros.files.cameras import camera_yaml
from calib_ros.files.exports import ros
from calib_ros.files.exports.controllers import CONTROLLERS, statements
from calib_ros.files.exports.mounts import Export
from calib_ros.files.exports.robot import whole_robot
from calib_ros.files.notes import log
from calib_ros.files.targets import targets_csv
from calib_ros.geometry import checks
from calib_ros.geometry.urdf_edit import with_lines
from calib_ros.vision.camera import Camera

_NEEDS_MODEL = (
    "These frames hold only with the corrected model of the arm, not with its nominal one."
)
_NEEDS_LENS = "These frames hold only with the lens that was fitted with them: put both in force."
_NEEDS_FRAMES = "This lens was fitted together with the camera's mount: put both in force at once."
_NEEDS_DEPTHS = (
    "These frames hold only for readings that are corrected by the fitted scale or offset."
)
_PREFIX_LEFT_OUT = "left out '{}', which robot_state_publisher puts before every link, new ones too"
_UNMEASURED = "A rotation here was not measured in full, and is partly a placeholder."


@dataclass(frozen=True)
class Format:
    """``comment`` is a template for one line that its reader passes over."""

    comment: str
    write: Callable[[Export], str]


_OF_FRAMES = {
    "robot": Format("<!-- {} -->", whole_robot),
    "urdf": Format("<!-- {} -->", ros.joints),
    "launch": Format("# {}", ros.launch),
    "easy-handeye2": Format("# {}", ros.easy_handeye2),
    **{
        brand: Format(controller.comment + " {}", partial(statements, brand))
        for brand, controller in CONTROLLERS.items()
    },
}
FORMATS = (*_OF_FRAMES, "camera", "targets")


def export_result(
    result: Result,
    to: str = "robot",
    *,
    into: str = "",
    rename: Mapping[str, str] | None = None,
    only: Sequence[str] = (),
    attach: Sequence[str] = (),
    driver: str = "",
    number: int = 1,
    image_size: tuple[int, int] | None = None,
) -> str:
    """The text of a usable result in another's form. Its caveats are logged as warnings too.

    Args:
        to: ``robot`` for a whole URDF, ``urdf`` for its new joints alone, ``launch``,
            ``easy-handeye2``, a controller such as ``kuka``, ``camera`` for the lens as ROS's
            YAML, or ``targets`` for corrected targets as CSV.
        into: For ``robot``: the text of the URDF to change, if not the result's own.
        rename: New names of frames, by their old ones. The arguments below use the new.
        only: The frames to export, if not all.
        attach: Links such as ``camera_link``, each to be placed instead of the frame below it.
        driver: The text of a URDF with those links and frames, if the robot's has none.
        number: A controller's number for the first tool, and for the first base.
        image_size: For ``camera``: the width and the height, if the result does not hold them.
    """
    check_publishable(result)
    for text in checks.as_texts([into, driver], "into and driver"):
        if text.endswith((".urdf", ".xacro")):
            raise CalibrationError(f"into and driver take a URDF's text, not its path: read {text}")
    if not isinstance(rename, Mapping | None):
        raise CalibrationError("rename must map old names to new ones")
    to = "robot" if into and to == "urdf" else checks.one_of(to, "to", FORMATS)
    if into and to != "robot":
        raise CalibrationError(f"a URDF to export into has no use for the format {to}")
    only = checks.as_texts(only, "only")
    if to == "camera":
        was = {new: old for old, new in (rename or {}).items()}
        return _camera(result, [was.get(name, name) for name in only], image_size)
    if to == "targets":
        return targets_csv(result)
    if not result.transforms:
        raise CalibrationError(f"a {result.kind} result has no frames to export")
    if not isinstance(number, int) or number < 1:
        raise CalibrationError(f"a controller counts its frames from 1; got the number {number!r}")

    export = Export.of(result, into, number)
    links = export.link_names() if to in ("robot", "urdf") else {}
    export = export.renamed({**links, **(rename or {})})
    if links:
        log.info(_PREFIX_LEFT_OUT.format(robot_side.tf_prefix(result)))
    export = export.with_only(only)
    for link in checks.as_texts(attach, "attach"):
        export = export.attached(link, driver or into or robot_side.urdf_in_force(result))
    for doubt in export.doubts_of_names(list((rename or {}).values()), to in CONTROLLERS):
        log.warning(doubt)
    form = _OF_FRAMES[to]
    text, caveats = form.write(export), _caveats(export, holds_the_arm=to == "robot")
    for caveat in caveats:
        log.warning(caveat)
    comments = [form.comment.format(caveat) for caveat in caveats]
    if to == "robot":  # Nothing may stand before an XML declaration.
        return with_lines(text, [comment for comment in comments if comment not in text])
    return "".join(f"{comment}\n" for comment in comments) + text


def _caveats(export: Export, holds_the_arm: bool) -> list[str]:
    applies = {
        _NEEDS_MODEL: robot_side.corrects_the_arm(export.result) and not holds_the_arm,
        _NEEDS_LENS: robot_side.corrects_the_lens(export.result),
        _NEEDS_DEPTHS: any(
            export.result.settings.get(name) for name in ("fit_scale", "fit_offset")
        ),
        _UNMEASURED: not all(mount.oriented for mount in export.mounts),
    }
    return [caveat for caveat in applies if applies[caveat]]


def _camera(result: Result, frames: Sequence[str], image_size: tuple[int, int] | None) -> str:
    lenses = robot_side.lenses_in_force(result)
    if not lenses:
        raise CalibrationError("this result has no lens: only one from images or corners has")
    chosen = [name for name in frames if name in lenses] or list(lenses)
    if len(chosen) > 1:
        raise CalibrationError(
            f"a YAML holds one lens: choose with --only among {', '.join(chosen)}"
        )
    fields = lenses[chosen[0]]
    given = result.details.get("image_size") if image_size is None else image_size
    if given is None:
        raise CalibrationError(
            "this result does not hold the images' size: give it, as in --image-size 1280x720"
        )
    camera, size = Camera.of(fields), checks.as_rows([given], "image_size", (2,))[0]
    if (size != size.round()).any() or (size <= camera.intrinsics[2:]).any():
        raise CalibrationError(
            "the lens has its centre at ({:.0f}, {:.0f}), so its images are not {:g} x {:g}".format(
                *camera.intrinsics[2:], *size
            )
        )
    text = camera_yaml(camera, (int(size[0]), int(size[1])), "camera")
    return f"# {_NEEDS_FRAMES}\n{text}" if robot_side.corrects_the_lens(result) else text
