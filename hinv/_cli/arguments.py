"""The command line's grammar."""

import argparse
import decimal
import difflib
from collections.abc import Iterable, Sequence
from typing import NoReturn

from .. import __version__

_SPEC_HELP = (
    'a SciPy law such as norm or "beta(a=2, b=1/3)", file.py:object, module:object, or a saved file'
)
# No run of this length could finish, and longer counts take time to convert.
_MOST_VARIATES = 10**18


class UsageError(Exception):
    """A mistake of the user's, to be shown in one line."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a hint for a misspelt word, or nothing if no choice is close."""
    names = sorted(choices)
    close = difflib.get_close_matches(word, names, n=3, cutoff=0.7)
    close = close or difflib.get_close_matches(word.lower(), names, n=3, cutoff=0.55)
    return f" Did you mean {' or '.join(close)}?" if close else ""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def _resolution(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def _whole_number(text: str) -> int:
    try:
        number = decimal.Decimal(text)
        if 0 <= number <= _MOST_VARIATES and number == number.to_integral_value():
            return int(number)
    except decimal.DecimalException:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a count such as 1000 or 1e6")


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a non-negative integer")
    return int(text)


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the command and its options."""
    parser = _Parser(prog="hinv", description="Sample a law by verified numerical inversion.")
    parser.add_argument("--version", action="version", version=f"hinv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("spec", metavar="SPEC", help=_SPEC_HELP)
        add = sub.add_argument_group("the table").add_argument
        add("--order", type=int, choices=(1, 3, 5), help="degree of the splines (default 5)")
        add(
            "--u-resolution",
            type=_resolution,
            metavar="EPS",
            help="largest u-error (default 1e-12), or auto",
        )
        add("--domain", type=float, nargs=2, metavar=("A", "B"), help="condition on [A, B]")
        add("--tail-resolution", type=float, metavar="R", help="relative error (default 1e-3)")
        add("--tail-limit", type=float, metavar="P", help="depth of the tails (default: to 1e-300)")
        add("--max-intervals", type=_whole_number, metavar="N", help="default: what the law needs")
        return sub

    add = command("report", "measure a table's errors; exit 0 only if it passes").add_argument
    add("--reference", metavar="SPEC", help="measure against this law, or a CDF as module:function")
    add("--json", action="store_true", help="print the report as JSON")
    add("--plot", metavar="FILE", help="also draw the errors, to a .png, .svg or .pdf")

    add = command("sample", "write variates, one a line or to a file").add_argument
    add("-n", type=_whole_number, required=True, metavar="N", help="how many, such as 1e6")
    add("--seed", type=_seed, metavar="S", help="seed of the stream, or of the QMC scramble")
    add("--qmc", choices=("sobol", "halton"), help="use scrambled quasi-random points")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="a .npy file, or any text file (default: standard output)",
    )

    add = command("build", "save a table, to load later or to use as a SPEC").add_argument
    add("-o", "--output", metavar="FILE", required=True, help="the file, usually a .npz")

    if words and not words[0].startswith("-") and words[0] not in commands.choices:
        hint = suggestion(words[0], commands.choices) or " Use report, sample or build."
        raise UsageError(f"There is no command {words[0]!r}.{hint}")
    arguments, unknown = parser.parse_known_args(_with_negative_numbers_marked(words))
    if unknown:
        known = [f"--{name.replace('_', '-')}" for name in vars(arguments)]
        hint = suggestion(unknown[0], known) or " A SPEC with spaces needs quotes."
        raise UsageError(f"Unrecognised argument {unknown[0].strip()!r}.{hint}")
    return arguments


def _with_negative_numbers_marked(words: Sequence[str]) -> list[str]:
    """argparse takes -inf and -1e-3 for options, but not with a space in front."""

    def is_negative_number(word: str) -> bool:
        try:
            float(word)
        except ValueError:
            return False
        return word.startswith("-")

    return [f" {word}" if is_negative_number(word) else word for word in words]
