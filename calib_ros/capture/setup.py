"""What is known of a run besides its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from calib_ros.geometry import checks


@dataclass(frozen=True)
class Setup:
    """Those of a solving function's arguments that decide how samples are handed to it."""

    base_frame: str = ""
    flange_frame: str = ""
    urdf: str = ""
    joint_names: Sequence[str] = ()
    fixes: Sequence[str] = ()
    free: str = ""
    mount: str = ""
    orientations: bool = False  # For a compensation: whether the readings' orientations count.

    @staticmethod
    def of(options: Mapping[str, object]) -> "Setup":
        """From a request's or a result's options, by their names. Any others are passed over."""

        def text(name: str) -> str:
            return str(options.get(name) or "")

        def texts(name: str) -> list[str]:
            given = options.get(name)
            return [] if given is None else checks.as_texts(given, name)

        return Setup(
            base_frame=text("base_frame"),
            flange_frame=text("flange_frame"),
            urdf=text("urdf"),
            joint_names=texts("joint_names"),
            fixes=texts("fixes"),
            free=text("free"),
            mount=text("mount"),
            orientations=bool(options.get("orientations")),
        )
