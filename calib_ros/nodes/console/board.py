"""All that the pages show, in named sections, and the pages that are looking."""

import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(eq=False)
class Page:
    """One open tab. It answers each message that it is sent, so silence means that it has gone."""

    screen: str = ""
    is_visible: bool = True
    is_open: bool = True
    heard: float = field(default_factory=time.monotonic)
    shown: dict[str, str] = field(default_factory=dict)  # The sections as it was last sent them.

    def is_watched(self, timeout: float) -> bool:
        return self.is_open and self.is_visible and time.monotonic() - self.heard < timeout


class Board:
    """Only the newest of each section is kept, so nothing piles up for a slow page."""

    def __init__(self) -> None:
        self.pages: set[Page] = set()
        self._sections: dict[str, str] = {}

    def post(self, name: str, content: Any) -> None:
        self._sections[name] = to_json(content)

    def news(self, page: Page) -> str:
        """The message with the sections that this page lacks."""
        changed = {
            name: text for name, text in self._sections.items() if page.shown.get(name) != text
        }
        page.shown |= changed
        sections = ",".join(f'"{name}":{text}' for name, text in changed.items())
        return f'{{"news":{{{sections}}}}}'

    def is_showing(self, screen: str) -> bool:
        return any(page.screen == screen and page.is_visible for page in self.pages)


def to_json(content: Any) -> str:
    """With null for NaN, which JavaScript would refuse."""
    return json.dumps(_finite(content), separators=(",", ":"))


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value
