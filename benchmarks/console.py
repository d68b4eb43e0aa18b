"""How many images reach the console's page in Chromium, and how late, beside a bare subscriber."""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.output import ROOT, Skipped, Tables, table
from calib_ros.sim import puma
from calib_ros.sim.camera import CAMERA, TARGET
from calib_ros.sim.scenes import SCENES

try:
    from sensor_msgs.msg import CameraInfo, CompressedImage, Image

    from calib_ros.nodes.common.convert import to_image, to_time
    from calib_ros.nodes.sim_cell.practice import start_console
    from calib_ros.nodes.sim_cell.sandbox import CONFIGS, Sandbox
except ImportError:
    raise Skipped("there is no ROS 2 here") from None

PEER = [sys.executable, str(Path(__file__).with_name("peer_node.py")), "watch"]
RATE, SECONDS = 15, 6
CAMERAS = (
    ("640 × 480, raw", 1, False),
    ("1920 × 1440, raw", 3, False),
    ("1920 × 1440, JPEG", 3, True),
)
# From the image's stamp to the next frame that the browser paints. Both read the same clock.
_RECORD = """() => {
  window.delays = [];
  document.addEventListener("picture", ({ detail }) =>
    requestAnimationFrame(() => delays.push(Date.now() - detail.stamp)));
}"""


def _frame(scale: int, as_jpeg: bool) -> tuple[Image | CompressedImage, CameraInfo]:
    rng = np.random.default_rng(0)
    grey = SCENES["images"](rng).read(puma.chain().pose(puma.HOME), rng)
    pixels = cv2.cvtColor(cv2.resize(grey, None, fx=scale, fy=scale), cv2.COLOR_GRAY2BGR)
    jpeg = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
    image = CompressedImage(format="jpeg", data=jpeg) if as_jpeg else to_image(pixels)
    image.header.frame_id = "camera"
    fx, fy, cx, cy = (scale * CAMERA.intrinsics).tolist()
    return image, CameraInfo(k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0])


def _measure(sandbox: Sandbox, browser: Any, scale: int, as_jpeg: bool) -> list[float]:
    image, info = _frame(scale, as_jpeg)
    images = sandbox.node.create_publisher(type(image), "/camera/image", 1)
    infos = sandbox.node.create_publisher(CameraInfo, "/camera/camera_info", 1)

    def publish() -> None:
        image.header.stamp = to_time(time.time_ns())
        images.publish(image)
        infos.publish(info)

    sandbox.node.create_timer(1 / RATE, publish)
    config = CONFIGS / "sim.yaml"
    sandbox.start("sim_cell", config, driven=True)
    sandbox.start("detector", image_topic="/camera/image", target=TARGET.spec)
    own = {"sensor_topic": "detection", "mount": "eye-in-hand", "store": str(sandbox.folder)}
    sandbox.start("collector", config, **own)
    peer = sandbox.spawn("peer", [*PEER, type(image).__name__])
    tab = browser.open(start_console(sandbox)[1] + "#collect")

    def spin(seconds: float) -> None:
        end = time.monotonic() + seconds
        sandbox.wait(lambda: time.monotonic() > end, "time to pass")

    while not tab.get_by_text("Target found").count():
        spin(1.0)
    earlier = len(sandbox.log(peer).split())
    tab.evaluate(_RECORD)
    start = time.monotonic()
    spin(SECONDS)
    delays, elapsed = tab.evaluate("delays"), time.monotonic() - start
    bare = [float(word) for word in sandbox.log(peer).split()[earlier:]]
    tab.close()
    return [
        len(delays) / elapsed,
        *np.percentile(delays, [50, 95]).tolist(),
        len(bare) / elapsed,
        float(np.median(bare)),
    ]


def run() -> Tables:
    if not shutil.which("chromium"):
        raise Skipped("chromium is not on PATH")
    sys.path.append(str(ROOT / "test" / "ros"))
    from browser import chromium

    rows = []
    with chromium() as browser:
        for name, *camera in CAMERAS:
            with tempfile.TemporaryDirectory() as folder, Sandbox(Path(folder)) as sandbox:
                rows.append([name, *_measure(sandbox, browser, *camera)])
    page = ["On the page, a second", "Median delay, ms", "95th percentile, ms"]
    yield "console", table(["Images", *page, "Bare subscriber, a second", "Its delay, ms"], rows)
