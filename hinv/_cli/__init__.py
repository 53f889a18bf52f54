"""The `hinv` command."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

__all__ = ["main"]

# As a shell has it, a signal ends the command with this status plus the signal's number.
_SIGNALLED = 128


class _Stopped(BaseException):
    """A signal to stop, raised so that an unfinished file is removed on the way out."""


def main(words: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        with _signals_raised():
            from .commands import run  # NumPy takes long enough to load for a Ctrl-C to fall here

            return run(words)
    except _Stopped as stop:
        return _SIGNALLED + stop.args[0]
    except KeyboardInterrupt:
        return _SIGNALLED + signal.SIGINT


@contextlib.contextmanager
def _signals_raised() -> Iterator[None]:
    received: list[int] = []

    def stop(number: int, _: object) -> NoReturn:
        received.append(number)
        raise _Stopped(number)

    names = ("SIGINT", "SIGTERM", "SIGHUP") * (
        threading.current_thread() is threading.main_thread()
    )
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {
        n: signal.signal(n, stop) for n in numbers if signal.getsignal(n) is not signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:  # an extension that was loading may have made an ImportError of it
            raise _Stopped(received[0])
