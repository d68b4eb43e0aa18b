"""The operator's side of the console: a real browser, or a bare socket that speaks as the page does."""

import asyncio
import itertools
import json
import shutil
import threading
from contextlib import contextmanager
from importlib.util import find_spec

import aiohttp
import pytest

needs_chromium = pytest.mark.skipif(
    not (shutil.which("chromium") and find_spec("playwright")),
    reason="needs playwright, and chromium on PATH (on Debian: apt install chromium)",
)
LAPTOP, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1180}
PATIENCE = 90
_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class Browser:
    """Notes every request that its tabs make, and every error in them."""

    def __init__(self, chromium):
        self.requests, self.errors, self._chromium = [], [], chromium

    def open(self, address, size=LAPTOP):
        tab = self._chromium.new_context(viewport=size).new_page()
        tab.set_default_timeout(1000 * PATIENCE)
        tab.on("request", lambda request: self.requests.append(request.url))
        tab.on("pageerror", lambda error: self.errors.append(error.stack))
        tab.goto(address)
        return tab


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
        yield Browser(launched)
        launched.close()


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def origin_of(address):
    return address.rsplit("/", 2)[0]


class Wire:
    """It answers on a thread of its own, so the test is free to spin its node."""

    def __init__(self, sandbox, address, screen="collect"):
        self.state, self.screen, self.is_visible, self.is_answering = {}, screen, True, True
        self.messages, self.is_closed = 0, False
        self._sandbox, self._replies, self._ids = sandbox, {}, itertools.count(1)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._run(self._connect(address))
        sandbox.callback(self.close)

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    async def _connect(self, address):
        self._session = aiohttp.ClientSession()
        self._socket = await self._session.ws_connect(address + "state", origin=origin_of(address))
        self._listening = asyncio.create_task(self._listen())

    async def _listen(self):
        try:
            async for message in self._socket:
                content = json.loads(message.data)
                if "news" not in content:
                    self._replies[content["id"]] = content
                    continue
                self.state, self.messages = self.state | content["news"], self.messages + 1
                if self.is_answering:
                    await self._socket.send_json(
                        {"screen": self.screen, "visible": self.is_visible}
                    )
        except ConnectionError:
            pass
        self.is_closed = True

    def close(self):
        if self._thread.is_alive():
            self._run(self._session.close())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()

    def say(self, text):
        self._run(self._socket.send_str(text))

    def begin(self, command, /, **given):
        number = next(self._ids)
        self.say(json.dumps({"id": number, "do": command, "with": given}))
        return number

    def reply(self, number):
        return self._sandbox.wait(lambda: self._replies.get(number), "a reply", PATIENCE)

    def do(self, command, /, **given):
        reply = self.reply(self.begin(command, **given))
        assert reply["ok"], reply["text"]
        return reply["text"]

    def refusal(self, command, /, **given):
        reply = self.reply(self.begin(command, **given))
        assert not reply["ok"], f"{command} was obeyed"
        return reply["text"]

    def until(self, section, holds=bool):
        """The section, once that holds of it."""

        def found():
            content = self.state.get(section)
            return content if content and holds(content) else None

        try:
            return self._sandbox.wait(found, section, PATIENCE)
        except ValueError as error:
            raise AssertionError(f"{error}\nIt is: {self.state.get(section)}") from None

    def until_ready(self):
        self.until("run", lambda run: run["state"]["level"] == "ready")

    def judged(self, count):
        """The result of the samples, once there are so many."""
        self.until("run", lambda run: run["count"] == count)
        return self.until("result", lambda result: result["key"] == self.state["run"]["key"])
