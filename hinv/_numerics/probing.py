"""The state of a thread while it probes a law: its warnings are hidden, and its progress logged."""

import contextlib
import operator
import re
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import log

# Seconds of work before the first line of progress, and between lines.
_PATIENCE = 2.0
_REFRESH = 1.0
_NO_CATEGORY = ().__contains__


class _State(threading.local):
    runtime: Any = _NO_CATEGORY  # whether a category is hidden in this thread
    user: Any = _NO_CATEGORY
    points = 0
    started = due = float("inf")


_state = _State()


class _ThisThread(type):
    """Warning filters are shared, but these categories match only in a thread that is probing.

    No Python code runs in the test, so no other thread can shift the filters in mid-search.
    """

    state = _state


class _RuntimeHere(_ThisThread):
    __subclasscheck__: Any = property(operator.attrgetter("state.runtime"))


class _UserHere(_ThisThread):
    __subclasscheck__: Any = property(operator.attrgetter("state.user"))


class ProbedRuntimeWarning(Warning, metaclass=_RuntimeHere):
    """Stands for `RuntimeWarning` in a filter."""


class ProbedUserWarning(Warning, metaclass=_UserHere):
    """Stands for `UserWarning` in a filter."""


_FILTERS = [
    ("ignore", None, ProbedRuntimeWarning, None, 0),
    ("ignore", None, ProbedUserWarning, re.compile(r"scipy\."), 0),
]


@contextlib.contextmanager
def probing() -> Iterator[None]:
    """Keep from the user the warnings that probes far beyond the mass set off."""
    with np.errstate(all="ignore"):
        if _state.runtime is not _NO_CATEGORY:
            yield
            return
        _state.runtime = type.__subclasscheck__.__get__(RuntimeWarning)
        _state.user = type.__subclasscheck__.__get__(UserWarning)
        _state.points = 0
        _state.started = time.monotonic()
        _state.due = _state.started + _PATIENCE
        try:
            with _filtered():
                yield
        finally:
            vars(_state).clear()


@contextlib.contextmanager
def _filtered() -> Iterator[None]:
    if getattr(sys.flags, "context_aware_warnings", False):  # then the filters are our own
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            warnings.filterwarnings("ignore", category=UserWarning, module=r"scipy\.")
            yield
        return
    filters: Any = warnings.filters
    filters[:0] = _FILTERS
    try:
        yield
    finally:
        for ours in _FILTERS:
            with contextlib.suppress(ValueError):  # the law may have reset the filters
                filters.remove(ours)


def note_progress(points: int) -> None:
    """Count points at which the law is evaluated, and log them once the work has taken long."""
    _state.points += points
    if (now := time.monotonic()) > _state.due:
        _state.due = now + _REFRESH
        log.info(
            "%.0f s so far, and %d values of the law's functions",
            now - _state.started,
            _state.points,
        )


def values_so_far() -> int:
    """Return that count, since this thread began to probe."""
    return _state.points
