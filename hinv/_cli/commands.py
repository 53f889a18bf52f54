"""Run a command, and turn whatever goes wrong into one line."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._generator import NumericalInverse
from .._report.canvas import pyplot
from .arguments import UsageError, parse
from .sampling import check_output, write_sample
from .spec import read_spec

_FAILED, _MISTAKE, _INTERRUPTED = 1, 2, 130
_TABLE_OPTIONS = (
    "order",
    "u_resolution",
    "domain",
    "tail_resolution",
    "tail_limit",
    "max_intervals",
)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    status = 0
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = parse(sys.argv[1:] if words is None else words)
            if arguments.command == "report":
                text, status = _report(arguments)
                print(text)
            elif arguments.command == "sample":
                _sample(arguments)
            else:
                _build(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough; keep the exit from flushing again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (UsageError, ValueError, OSError, ImportError) as error:
        _say("error", error)
        return _MISTAKE
    except Exception as error:  # from the user's own module, most likely
        _say("error", f"{type(error).__name__}: {error}")
        return _MISTAKE
    return status


def _say(kind: str, message: object) -> None:
    print(f"hinv: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _generator(arguments: argparse.Namespace) -> NumericalInverse:
    given = vars(arguments)
    options = {name: given[name] for name in _TABLE_OPTIONS if given[name] is not None}
    dist = read_spec(arguments.spec)
    if not isinstance(dist, NumericalInverse):
        return NumericalInverse(dist, **options)
    if options:
        flag = next(iter(options)).replace("_", "-")
        raise UsageError(f"{arguments.spec!r} is a finished table, so --{flag} cannot change it.")
    return dist


def _report(arguments: argparse.Namespace) -> tuple[str, int]:
    if arguments.plot:
        pyplot().switch_backend("agg")
    gen = _generator(arguments)
    if arguments.reference is None and gen._law is None:
        raise UsageError(
            f"{arguments.spec!r} holds the table of {gen._origin.name} but not its law, so a "
            "report needs a reference. Add --reference SPEC."
        )
    report = gen.report(None if arguments.reference is None else read_spec(arguments.reference))
    if arguments.plot:
        report.plot().savefig(arguments.plot, dpi=120)
    text = (
        json.dumps(report.to_dict(), indent=2, allow_nan=False) if arguments.json else str(report)
    )
    return text, 0 if report.passed else _FAILED


def _sample(arguments: argparse.Namespace) -> None:
    check_output(arguments.output)
    write_sample(
        _generator(arguments), arguments.n, arguments.seed, arguments.qmc, arguments.output
    )


def _build(arguments: argparse.Namespace) -> None:
    gen = _generator(arguments)
    gen.save(arguments.output)
    print(f"Saved {gen.intervals} intervals to {arguments.output}")
