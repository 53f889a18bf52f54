"""Run a command, and turn whatever goes wrong into one line."""

import argparse
import contextlib
import errno
import json
import os
import stat
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from .._analysis.plots import pyplot
from .._api.generator import NumericalInverse
from .arguments import UsageError, parse
from .messages import TABLE_OPTIONS, flag, place_in_users_code, progress_shown, say, worded
from .outputs import inputs_kept_from, refuse_other_format
from .sampling import write_sample
from .spec import read_spec

_FAILED = 1
_MISTAKE = 2


def run(words: Sequence[str] | None) -> int:
    """Run the command line, and return its exit status."""
    status = 0
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = parse(sys.argv[1:] if words is None else words)
            if arguments.command == "report":
                text, status = _report(arguments)
                _print(text, sys.stdout)
            elif arguments.command == "sample":
                _sample(arguments)
            else:
                _build(arguments)
            sys.stdout.flush()
    except Exception as error:
        if _is_closed_pipe(error):  # the reader has had enough; keep the exit from flushing again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return status
        place = place_in_users_code(error)
        is_plain = isinstance(error, (UsageError, ValueError, OSError, ImportError))
        say("error", f"{'' if is_plain else type(error).__name__ + ': '}{worded(error)}{place}")
        return _MISTAKE
    return status


def _is_closed_pipe(error: Exception) -> bool:
    """On Windows, a write to a closed pipe is an invalid argument, with no file to its name."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def _print(text: str, file: TextIO) -> None:
    """Escape what the stream cannot encode, as a pipe on Windows cannot most file names."""
    encoding = file.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=file)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    say("warning", message)


@contextlib.contextmanager
def _users_code() -> Iterator[None]:
    """Keep what the user's module prints out of the result."""
    with contextlib.redirect_stdout(sys.stderr), progress_shown():
        yield


@_users_code()
def _generator(arguments: argparse.Namespace) -> NumericalInverse:
    given = vars(arguments)
    options = {name: given[name] for name in TABLE_OPTIONS if given[name] is not None}
    dist = read_spec(arguments.spec)
    if not isinstance(dist, NumericalInverse):
        return NumericalInverse(dist, **options)
    if options:
        first = flag(next(iter(options)))
        raise UsageError(f"{arguments.spec!r} is a finished table, so {first} cannot change it.")
    return dist


def _report(arguments: argparse.Namespace) -> tuple[str, int]:
    if arguments.plot:
        pyplot().switch_backend("agg")
    with inputs_kept_from(arguments.plot):
        gen = _generator(arguments)
    if arguments.reference is None and gen._law is None:
        raise UsageError(
            f"{arguments.spec!r} holds the table of {gen._origin.name} but not its law, so a "
            "report needs a reference. Add --reference SPEC."
        )
    with _users_code():
        report = gen.report(None if arguments.reference is None else read_spec(arguments.reference))
    if arguments.plot:
        report.plot().savefig(arguments.plot, dpi=120)
    text = (
        json.dumps(report.to_dict(), indent=2, allow_nan=False) if arguments.json else str(report)
    )
    return text, 0 if report.passed else _FAILED


def _sample(arguments: argparse.Namespace) -> None:
    refuse_other_format(arguments.output or "", ".npy", "plain text, one value a line")
    with inputs_kept_from(arguments.output):
        gen = _generator(arguments)
    write_sample(gen, arguments.n, arguments.seed, arguments.qmc, arguments.output)


def _build(arguments: argparse.Namespace) -> None:
    refuse_other_format(arguments.output, ".npz", "a hinv table")
    with inputs_kept_from(arguments.output):
        gen = _generator(arguments)
    gen.save(arguments.output)
    into_a_pipe = not os.path.isfile(arguments.output)  # which may be standard output itself
    text = f"Saved {gen.intervals} intervals to {arguments.output}"
    _print(text, sys.stderr if into_a_pipe else sys.stdout)
