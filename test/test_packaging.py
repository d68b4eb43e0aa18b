"""What pip installs."""

import re

from support import ROOT


def test_the_wheel_takes_every_file_that_is_not_python():
    package = ROOT / "calib_ros"
    listed = re.search(
        r"^calib_ros = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S
    )
    taken = {
        path for pattern in re.findall(r'"(.*?)"', listed[1]) for path in package.glob(pattern)
    }
    needed = {
        path
        for path in package.rglob("*")
        if path.is_file() and path.suffix != ".py" and "__pycache__" not in path.parts
    }
    assert package / "report/page.html" in needed
    assert needed <= taken
