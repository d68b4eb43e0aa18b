"""The output that the manual shows. To bring it up to date: ./run python test/manual_output.py

A text block that directly follows a `calib-ros` command shows what the command prints in examples/,
standard error first. It holds whole paragraphs of that, and "..." where some are left out. A paragraph
may also end early, in a line of "...". For a new example, type roughly what the paragraphs say.
"""

import io
import os
import re
import shlex
import shutil
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from difflib import SequenceMatcher
from pathlib import Path

from calib_ros.cli import main
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
NEED_ROS = ("attach", "doctor")
GAP = "..."
_EXAMPLE = re.compile(
    r"^(?P<before>(?P<line>calib-ros (?!doctor|attach).*)\n```\n\n```text\n)(?P<shown>[^`]*)\n(?=```)",
    re.M,
)
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def shown_outputs():
    """Each command that has its output shown, with that output."""
    return [
        (match["line"], match["shown"])
        for page in PAGES
        for match in _EXAMPLE.finditer(page.read_text())
    ]


def copy_examples(parent):
    """A copy in which commands work as typed inside examples/, and as typed above it."""
    folder = shutil.copytree(ROOT / "examples", parent / "examples")
    (folder / "examples").symlink_to(".")
    return folder


def run(line):
    """The command's exit status, and all that it prints."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main(shlex.split(line, comments=True)[1:])
    return status, errors.getvalue() + output.getvalue()


def excerpt(shown, printed):
    """The paragraphs of ``printed`` that are most like those of ``shown``, with the same gaps."""
    paragraphs = printed.strip("\n").split("\n\n")
    return "\n\n".join(_most_like(paragraph, paragraphs) for paragraph in shown.split("\n\n"))


def _most_like(shown, paragraphs):
    if shown == GAP:
        return GAP
    *kept, last = shown.split("\n")
    if last == GAP:
        paragraphs = ["\n".join([*text.split("\n")[: len(kept)], GAP]) for text in paragraphs]
    return max(paragraphs, key=lambda text: SequenceMatcher(None, shown, text, False).ratio())


def words_and_numbers(text):
    return _NUMBER.sub(" # ", text).split(), _NUMBER.findall(text)


def _refreshed(match):
    with tempfile.TemporaryDirectory() as parent:
        os.chdir(copy_examples(Path(parent)))
        _, printed = run(match["line"])
        os.chdir(ROOT)
    return f"{match['before']}{excerpt(match['shown'], printed)}\n"


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(_EXAMPLE.sub(_refreshed, page.read_text()))
