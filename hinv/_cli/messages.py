"""What the command says on standard error: mistakes, warnings and progress, one line each."""

import contextlib
import logging
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Iterator

from .._build.remedies import literal
from .._errors import Change, InversionError

TABLE_OPTIONS = (
    "order",
    "u_resolution",
    "domain",
    "tail_resolution",
    "tail_limit",
    "max_intervals",
)

_NAMES = "|".join((*TABLE_OPTIONS, "reference"))
_NAMED = re.compile(rf"`({_NAMES})`")
_NOT_THE_USERS = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    "<",
)


def flag(name: str) -> str:
    """Return the flag for one of the generator's arguments."""
    return f"--{name.replace('_', '-')}"


def as_flags(arguments: Change) -> str:
    """Write arguments as they would be typed at the shell."""
    words = []
    for name, value in arguments.items():
        values = value if isinstance(value, tuple) else [value]
        if name == "tail_limit":  # the flag sets both tails
            values = [max(filter(None, values), default=0.5)]
        words += [flag(name), *map(literal, values)]
    return " ".join(words)


def worded(error: Exception) -> str:
    """Return an error's message, with any remedy in flags."""
    if isinstance(error, InversionError) and error._parts:
        fault, remedy = error._parts
        return f"{fault} {remedy.in_words(as_flags)}"
    return str(error)


def say(kind: str, message: object) -> None:
    """Print one line."""
    clear = "\r\033[K" if sys.stderr.isatty() else ""  # a line of progress may stand there
    text = _NAMED.sub(lambda match: flag(match[1]), str(message))
    print(f"{clear}hinv: {kind}: {' '.join(text.split())}", file=sys.stderr)


def place_in_users_code(error: BaseException | None) -> str:
    """Return the file and the line of the user's own that led to an error, if there is one."""
    while error is not None:
        if isinstance(error, SyntaxError) and error.filename:
            return f" (in {error.filename}, line {error.lineno})"
        for frame in reversed(traceback.extract_tb(error.__traceback__)):
            if not frame.filename.startswith(_NOT_THE_USERS):
                return f" (in {frame.filename}, line {frame.lineno})"
        error = error.__cause__
    return ""


@contextlib.contextmanager
def progress_shown() -> Iterator[None]:
    """On a terminal, show what a long set-up logs, on one line that is then cleared."""
    if not sys.stderr.isatty():
        yield
        return
    logger = logging.getLogger("hinv")
    handler = logging.StreamHandler(sys.stderr)
    handler.terminator = ""
    handler.setFormatter(logging.Formatter("\r\033[Khinv: working: %(message)s"))
    shown: list[logging.LogRecord] = []
    handler.addFilter(lambda record: not shown.append(record))  # type: ignore[func-returns-value]
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        if shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
