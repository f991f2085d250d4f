"""Showing nodes on the terminal as their messages come, or as plain lines if it is no terminal."""

import time
from collections.abc import Callable

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from daemon.views.live import Companions, NodeView, pid_companion

_REFRESH_S, _LINE_S = 0.25, 1.0
_MOST_NODES, _MOST_PANELS = 200, 1


class Screen:
    """One node gets the whole view. Several get a line each."""

    def __init__(self, companions: Companions = pid_companion, awaited: str = "a node") -> None:
        self._waiting = f"waiting for {awaited}"
        self._companions = companions
        self._views: dict[str, NodeView] = {}

    @property
    def heard_any(self) -> bool:
        return bool(self._views)

    def receive(self, topic: str, payload: bytes) -> None:
        *_, node, kind = topic.split("/")
        if node not in self._views and len(self._views) < _MOST_NODES:
            self._views[node] = NodeView(node, self._companions)
        if node in self._views:
            self._views[node].receive(kind, payload)

    def show(self, wait: Callable[[float], str | None], done: Callable[[], bool]) -> None:
        """`wait` spends that many seconds receiving, and returns what is wrong with the connection, if anything."""
        console = Console(highlight=False)
        if not console.is_terminal:
            self._print_lines(wait, done)
            return
        with Live(console=console, auto_refresh=False) as live:
            while not done():
                trouble = wait(_REFRESH_S)
                if len(self._views) == _MOST_PANELS and not trouble:
                    live.update(next(iter(self._views.values())).panel(console.width), refresh=True)
                else:
                    live.update(Group(*map(Text, self._lines(trouble))), refresh=True)

    def _lines(self, trouble: str | None) -> list[str]:
        return [trouble] if trouble else [view.line() for _, view in sorted(self._views.items())] or [self._waiting]

    def _print_lines(self, wait: Callable[[float], str | None], done: Callable[[], bool]) -> None:
        before: list[str] = []
        due_s = time.monotonic()
        while not done():
            due_s = max(due_s + _LINE_S, time.monotonic())
            lines = self._lines(wait(max(due_s - time.monotonic(), _REFRESH_S)))
            for line in lines:
                if line not in before:
                    print(line, flush=True)
            before = lines
