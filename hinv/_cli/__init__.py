"""The `hinv` command."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

__all__ = ["main"]

# As a shell has it, a signal ends the command with this status plus the signal's number.
_SIGNALLED = 128


class _Stopped(BaseException):
    """A signal to stop, raised so that an unfinished file is removed on the way out."""


def main(words: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        # NumPy takes long enough to load for a Ctrl-C to fall here. An import could lose an
        # exception, so the signal waits.
        with _on_signals(lambda number: None):
            from .commands import run
        with _on_signals(_stop):
            return run(words)
    except _Stopped as stop:
        return _SIGNALLED + stop.args[0]
    except KeyboardInterrupt:
        return _SIGNALLED + signal.SIGINT


def _stop(number: int) -> NoReturn:
    raise _Stopped(number)


@contextlib.contextmanager
def _on_signals(react: Callable[[int], None]) -> Iterator[None]:
    """React to each signal that asks for a stop, and stop at the end of the block at the latest."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        received.append(number)
        react(number)

    is_main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if is_main else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {
        n: signal.signal(n, handle) for n in numbers if signal.getsignal(n) is not signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            _stop(received[0])
