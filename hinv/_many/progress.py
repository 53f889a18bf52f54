"""The line that shows how far a long set-up has come."""

import sys
from types import TracebackType
from typing import Any, Self

from .._errors import InversionError


class Progress:
    """Writes the share that is done to stderr, over itself, as terminals and notebooks show it."""

    def __init__(self, label: str = "", shown: Any = False) -> None:
        if shown not in (True, False):
            raise InversionError(f"`progress` must be True or False, not {shown!r:.80}.")
        self._label = label
        self._is_shown = bool(shown)
        self._share = 0.0
        self._percent = -1

    def __enter__(self) -> Self:
        self._show(0)
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if kind is None:
            self._show(100)
        self._write("\n")

    def advance(self, share: float) -> None:
        """Add a share of the whole. Only the end of the set-up shows 100%."""
        self._share += share
        self._show(min(int(100 * self._share), 99))

    def _show(self, percent: int) -> None:
        if percent > self._percent:
            self._percent = percent
            self._write(f"\r{self._label}: {percent}%")

    def _write(self, text: str) -> None:
        if self._is_shown and sys.stderr:  # a program with no console has none
            print(text, end="", file=sys.stderr, flush=True)
