"""The one loader that pickles name. All else in them is plain data or public, and so may move."""

from typing import Any

from . import _legacy

VERSION = 2


def reduce(kind: type, state: dict[str, Any]) -> tuple[Any, ...]:
    """Return what `__reduce__` returns, for a public class with a `_from_state`."""
    return restore, (kind, VERSION, state)


def restore(kind: Any, version: int, state: dict[str, Any]) -> Any:
    """Make the object again. Stored pickles fix this function's name and arguments."""
    if version > VERSION:
        raise ValueError(
            f"This pickled {kind.__name__} has version {version}, which is newer than this hinv "
            f"reads ({VERSION}). Upgrade hinv."
        )
    return kind._from_state(_legacy.upgraded(state) if version == 1 else state)
