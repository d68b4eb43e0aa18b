"""Changes and adds joints in a URDF's text, and leaves every other character as it was."""

import re
from collections.abc import Mapping, Sequence
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

from calib_ros.geometry.notations import to_rpy
from calib_ros.geometry.se3 import Array

_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")


def origin_attributes(pose: Array) -> dict[str, str]:
    """``xyz`` and ``rpy`` as text, to twelve decimals and without a negative zero."""
    values = {"xyz": pose[:3, 3], "rpy": to_rpy(pose[:3, :3])}
    return {
        key: " ".join(f"{x:.12f}".rstrip("0").rstrip(".") for x in row.round(12) + 0.0)
        for key, row in values.items()
    }


def origin_element(pose: Array) -> str:
    """A pose as URDF's origin element."""
    return '<origin xyz="{xyz}" rpy="{rpy}"/>'.format(**origin_attributes(pose))


def with_origins(urdf: str, origins: Mapping[str, Array]) -> str:
    """The URDF, which must be well formed, with these joints' origins replaced."""
    body = urdf.lstrip()
    data, parser = body.encode(), expat.ParserCreate("utf-8")
    path: list[tuple[str, str]] = []
    joints: dict[str, int] = {}
    elements: dict[str, int] = {}

    def opened(tag: str, attributes: dict[str, str]) -> None:
        path.append((tag, attributes.get("name", "")))
        tags = [name for name, _ in path[1:4]]
        if tags in (["joint"], ["joint", "origin"]):
            (joints if tag == "joint" else elements).setdefault(path[1][1], parser.CurrentByteIndex)

    parser.StartElementHandler, parser.EndElementHandler = opened, lambda _: path.pop()
    parser.Parse(data, True)
    for name in sorted(origins, key=joints.__getitem__, reverse=True):
        tag = _TAG.match(data, elements.get(name, joints[name]))
        assert tag is not None
        element = origin_element(origins[name]).encode()
        if name not in elements:
            element = tag[0] + element
        elif not tag[0].endswith(b"/>"):
            element = element[:-2] + b">"
        data = data[: tag.start()] + element + data[tag.end() :]
    return urdf[: len(urdf) - len(body)] + data.decode()


def fixed_joint(name: str, parent: str, child: str, pose: Array) -> list[str]:
    """The lines of a new link, and of the joint that holds it."""
    return [
        f"<link name={quoteattr(child)}/>",
        f'<joint name={quoteattr(name)} type="fixed">',
        f"  <parent link={quoteattr(parent)}/>",
        f"  <child link={quoteattr(child)}/>",
        f"  {origin_element(pose)}",
        "</joint>",
    ]


def with_lines(urdf: str, lines: Sequence[str]) -> str:
    """The URDF, which must be well formed and not empty, with these lines at the end of its robot."""
    body = urdf.lstrip()
    data, parser, ends = body.encode(), expat.ParserCreate("utf-8"), list[int]()
    parser.EndElementHandler = lambda _: ends.append(parser.CurrentByteIndex)
    parser.Parse(data, True)
    newline = "\r\n" if "\r\n" in urdf else "\n"
    before, after = data[: ends[-1]].decode(), data[ends[-1] :].decode()
    if lines and not before.endswith("\n"):
        before += newline
    added = "".join(f"  {line}{newline}" for line in lines)
    return urdf[: len(urdf) - len(body)] + before + added + after
