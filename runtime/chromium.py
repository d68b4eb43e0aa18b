"""The browser that the console's tests drive."""

import os
import shutil

from steps import HOME, execute


def install_chromium() -> None:
    """Debian's, where there is none and we may install it. Elsewhere those tests say what they lack."""
    if shutil.which("chromium") or os.geteuid() != 0 or not shutil.which("apt-get"):
        return
    HOME.mkdir(parents=True, exist_ok=True)
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    advice = "Install Chromium yourself, so that `chromium` is on PATH."
    execute("listing Debian's packages", ["apt-get", "update"], advice, environment)
    execute(
        "installing chromium",
        ["apt-get", "install", "-y", "--no-install-recommends", "chromium", "fonts-dejavu-core"],
        advice,
        environment,
    )
