"""The files beside this one: the page's templates, its style and its scripts."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from calib_ros.report import pictures, scales, still

if TYPE_CHECKING:
    import jinja2


@cache
def text_of(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def render(name: str, **values: object) -> str:
    """The template with these values, all of which are escaped."""
    return _environment().get_template(name).render(values)


@cache
def _environment() -> "jinja2.Environment":
    import jinja2  # Only a report needs it.

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(text_of),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        STILL_SIZE=still.SIZE, PICTURE_WIDTH=pictures.WIDTH, RAMP=scales.RAMP
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
