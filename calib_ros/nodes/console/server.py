"""The web server: the page's files, a socket for state and commands, and one for pictures.

Each socket is sent its next message only once it has answered the last. A slow page therefore
skips ahead, and holds up nothing.
"""

import asyncio
import json
import socket
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web

from calib_ros.errors import CalibrationError
from calib_ros.nodes.console.board import Page, to_json
from calib_ros.nodes.console.commands import bind
from calib_ros.nodes.console.desk import Desk
from calib_ros.nodes.console.guards import Guard
from calib_ros.report.shapes import VIEW_SCRIPT

LARGEST_MESSAGE = 16_384  # Bytes.
MOST_SOCKETS = 32  # Each page has up to two.
_MOST_COMMANDS = 32  # Unfinished ones. Stop is never refused.
_NEWS_PERIOD, _PING_PERIOD = 0.1, 20.0
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self' ws://{host} wss://{host}; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
# A report has its script inside it. The sandbox gives it an origin of its own, which we refuse.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-modals; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Server:
    def __init__(self, desk: Desk, guard: Guard) -> None:
        self.closing = asyncio.Event()
        self._desk, self._guard = desk, guard
        self._sockets: set[web.WebSocketResponse] = set()
        self._commands: set[asyncio.Task[None]] = set()
        paths = [*Path(__file__).with_name("static").iterdir(), VIEW_SCRIPT]
        # Read now, so that no request ever becomes a path.
        self._files = {
            p.name: (p.read_bytes(), _TYPES[p.suffix]) for p in paths if p.suffix in _TYPES
        }

    async def serve(self, listener: socket.socket) -> None:
        @web.middleware
        async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._guard.check(request)
            try:
                response = await handler(request)
            except CalibrationError as error:
                response = web.Response(status=404, text=str(error))
            if not response.prepared:
                response.headers.update(_HEADERS)
                policy = _PAGE_POLICY.format(host=request.host)
                response.headers.setdefault("Content-Security-Policy", policy)
            return response

        application = web.Application(middlewares=[guarded], client_max_size=LARGEST_MESSAGE)
        routes = {
            "": self._add_slash,
            "/": self._file,
            "/state": self._state,
            "/pictures": self._pictures,
            "/report/{number:[0-9]{1,9}}": self._report,
            "/target.{form:pdf|png}": self._target,
            "/{name}": self._file,
        }
        application.add_routes([web.get("/{token}" + path, item) for path, item in routes.items()])
        runner = web.AppRunner(application, access_log=None)  # A log would hold the token.
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._desk.work_until(self.closing)

    async def _add_slash(self, _: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{self._guard.token}/")

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        body, content_type = self._files[name]
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    async def _report(self, request: web.Request) -> web.Response:
        page = await self._desk.reports.page(int(request.match_info["number"]))
        policy = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(text=page, content_type="text/html", headers=policy)

    async def _target(self, request: web.Request) -> web.Response:
        is_pdf = request.match_info["form"] == "pdf"
        draft, name = self._desk.set_up.draft(), request.query.get("name", "")
        body = await asyncio.to_thread(draft.printed_target, name, is_pdf)
        return web.Response(body=body, content_type="application/pdf" if is_pdf else "image/png")

    async def _converse(
        self,
        request: web.Request,
        speak: Callable[[web.WebSocketResponse], Coroutine[Any, Any, None]],
        hear: Callable[[web.WebSocketResponse, dict[str, Any]], None],
    ) -> web.WebSocketResponse:
        """Until the page leaves, or says something that is no JSON object."""
        if len(self._sockets) >= MOST_SOCKETS:
            raise web.HTTPServiceUnavailable(text="Too many pages are open.")
        peer = web.WebSocketResponse(
            max_msg_size=LARGEST_MESSAGE, heartbeat=_PING_PERIOD, compress=False
        )
        await peer.prepare(request)
        self._sockets.add(peer)
        speaking = asyncio.create_task(speak(peer))
        try:
            async for message in peer:
                content = None
                if message.type == WSMsgType.TEXT:
                    with suppress(ValueError, RecursionError):
                        content = json.loads(message.data)
                if not isinstance(content, dict):
                    break
                hear(peer, content)
        finally:
            speaking.cancel()
            self._sockets.discard(peer)
        return peer

    async def _state(self, request: web.Request) -> web.WebSocketResponse:
        board, page, answered = self._desk.board, Page(), asyncio.Event()

        async def speak(peer: web.WebSocketResponse) -> None:
            board.pages.add(page)
            with suppress(ConnectionError):
                while True:
                    answered.clear()
                    await peer.send_str(board.news(page))
                    await asyncio.sleep(_NEWS_PERIOD)
                    await answered.wait()

        def hear(peer: web.WebSocketResponse, message: dict[str, Any]) -> None:
            page.heard = time.monotonic()
            if "do" in message:
                self._begin(peer, page, message)
            else:
                page.screen = str(message.get("screen"))
                page.is_visible = message.get("visible") is True
                answered.set()

        try:
            return await self._converse(request, speak, hear)
        finally:
            page.is_open = False
            board.pages.discard(page)

    def _begin(self, peer: web.WebSocketResponse, page: Page, message: dict[str, Any]) -> None:
        """Each command is a task of its own, so that Stop never waits for another."""
        name, given = message["do"], message.get("with", {})
        is_crowded = len(self._commands) >= _MOST_COMMANDS and name != "stop"

        async def obey() -> None:
            try:
                if is_crowded:
                    raise CalibrationError("too many commands are under way")
                if str(name) not in self._desk.commands or not isinstance(given, dict):
                    raise CalibrationError("there is no such command")
                command = self._desk.commands[name]
                reply = {"ok": True, "text": await command(**bind(command, page, given)) or ""}
                self._desk.save_notes()
            except Exception as error:
                reply = {"ok": False, "text": self._desk.bridge.explain(error)}
            number = message.get("id")
            with suppress(ConnectionError):
                await peer.send_str(to_json({"id": number if type(number) is int else 0, **reply}))

        task = asyncio.create_task(obey())
        self._commands.add(task)
        task.add_done_callback(self._commands.discard)

    async def _pictures(self, request: web.Request) -> web.WebSocketResponse:
        asked, of_draft = asyncio.Event(), False

        async def speak(peer: web.WebSocketResponse) -> None:
            shot = None
            with suppress(ConnectionError):
                while True:
                    await asked.wait()
                    asked.clear()
                    shot, picture = await self._desk.next_picture(of_draft, shot)
                    await peer.send_bytes(picture)

        def hear(_: web.WebSocketResponse, message: dict[str, Any]) -> None:
            nonlocal of_draft
            of_draft = message.get("draft") is True
            asked.set()

        return await self._converse(request, speak, hear)
