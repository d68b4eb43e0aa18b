"""Who may talk to the console: the token, the Host and the Origin of every request."""

import ipaddress
import os
import re
import secrets
import socket
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import make_folder, reason

TOKEN_FILE = "console.token"
_TOKEN_BYTES = 24
_TOKEN = re.compile("[A-Za-z0-9_-]{32}")
_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]{1,5})?")
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_MOST_PORT = 65535


def load_token(store: Path) -> str:
    """The store's token, so that open pages outlive a restart. One that others can read is renewed."""
    path = store / TOKEN_FILE
    with suppress(OSError, ValueError):
        status = path.lstat()
        is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
        if is_private and _TOKEN.fullmatch(token := path.read_text()):
            return token
    token = secrets.token_urlsafe(_TOKEN_BYTES)
    make_folder(store)
    try:
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as stream:
            stream.write(token)
    except OSError as error:
        raise CalibrationError(f"cannot write {path}: {reason(error)}") from None
    return token


def listen(host: str, port: int) -> socket.socket:
    if not host or port > _MOST_PORT:
        raise CalibrationError(f"give a host, such as 127.0.0.1, and a port up to {_MOST_PORT}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        raise CalibrationError(
            f"cannot listen on {host}, port {port}: {reason(error)}. Set another host or port"
        ) from None


class Guard:
    """The token is the first part of every path.

    A cookie would also go to every other server on this computer, whatever its port.
    """

    def __init__(self, token: str, listener: socket.socket, names: Collection[str]) -> None:
        self.token = token
        host, self._port = listener.getsockname()[:2]
        self._host = ipaddress.ip_address(host)
        self.is_loopback = self._host.is_loopback
        self._names = {*_LOOPBACK_NAMES, *(name.lower() for name in names)}
        if not self.is_loopback:
            own = socket.gethostname().lower()
            self._names |= {own, f"{own}.local"}

    def address(self) -> str:
        host = f"[{self._host}]" if self._host.version == 6 else str(self._host)
        if self._host.is_unspecified:
            host = socket.gethostname()
        return f"http://{host}:{self._port}/{self.token}/"

    def check(self, request: web.Request) -> None:
        """Raise an HTTP error unless the request is from the console's own page, or typed by hand."""
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host, request):
            raise web.HTTPForbidden(text="Unknown host name: add it to the parameter host_names.")
        origin = request.headers.get("Origin")
        # A browser sends its Origin with every WebSocket, and only those change anything.
        must_name_origin = origin is not None or "Upgrade" in request.headers
        if must_name_origin and origin not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Only the console's own page may ask.")
        given = request.rel_url.raw_path.removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            raise web.HTTPForbidden(text="Open the whole address that the console printed.")
        if request.body_exists:
            raise web.HTTPRequestEntityTooLarge(0, request.content_length or 1)

    def _is_ours(self, host: str, request: web.Request) -> bool:
        """Another site's name that resolves to this computer is not: that is DNS rebinding."""
        match = _HOST.fullmatch(host)
        if not match or request.transport is None:
            return False
        reached = request.transport.get_extra_info("sockname")[0]
        return (match["v6"] or match["name"]) in {*self._names, reached}
