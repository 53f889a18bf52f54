"""The errors and warnings that hinv raises."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, Self

log = logging.getLogger("hinv")


# Arguments of `NumericalInverse` to change, and their new values. With a `domain`, "dropped" is the
# share of the mass that it leaves out, if that is known.
Change = dict[str, Any]


class InversionError(ValueError):
    """This law cannot be inverted as asked.

    The message gives the place, the value reached, the likely cause and the argument to change.
    """

    __module__ = "hinv"
    # The fault and its `Remedy`, if there is one, so that the command line can word that itself.
    _parts: tuple[str, Any] | None = None


class LawWarning(UserWarning):
    """The law as given is doubtful, as when its CDF and its density disagree.

    The table follows the CDF. The message gives the place and the size of the discrepancy.
    """

    __module__ = "hinv"


class ResolutionWarning(UserWarning):
    """Somewhere, neighbouring floats lie further apart in u than ``u_resolution``.

    Quantiles there are within 2 ulp of the right value, which is as close as float64 gets.
    """

    __module__ = "hinv"


class TailWarning(UserWarning):
    """A result depends on a part of the law's tail that the table does not reach.

    That may be a quantile beyond `tail_limits`, a log beyond the table, or a heavy tail's moment.
    """

    __module__ = "hinv"


class Refusal(InversionError):
    """A fault, with settings that may avoid it. The user sees only those that were tried and work.

    `advice` is for one who wrote the law's functions. `attainable` is the first coarser resolution
    worth trying, and `changes` yields other arguments to try. `place` is the side and the x at
    which a CDF stops being one.
    """

    def __init__(
        self,
        fault: str,
        *,
        advice: str = "",
        attainable: float | None = None,
        changes: Callable[[], Iterable[Change]] = tuple,
        place: tuple[int, float] | None = None,
    ) -> None:
        super().__init__(fault)
        self.advice = advice
        self.attainable = attainable
        self.changes = changes
        self.place = place

    def but(self, fault: str | None = None, **changes: Any) -> Self:
        """Return a copy with other fields, and the same cause."""
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        other = type(self)(fault or str(self), **fields | changes)
        other.__cause__ = self.__cause__
        other.__suppress_context__ = True
        return other


def in_place(place: str, error: InversionError) -> InversionError:
    """Return the error of an inner law, with the words that say which one it is."""
    if isinstance(error, Refusal):
        return error.but(f"{place}: {error}")
    return InversionError(f"{place}: {error}")


def in_percent(share: float) -> str:
    """Write a share as people do: 60%, 0.3%, or 2e-7 where a percentage would be all zeros."""
    if share >= 0.0095:
        return f"{min(share, 1):.0%}"
    if share >= 1e-4:
        return f"{100 * share:.1g}%"
    return f"{share:.0e}".replace("e-0", "e-")


def warn(warning: Warning) -> None:
    """Give a warning at the user's own line, however deep in hinv it arises."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "hinv":
        frame = frame.f_back
        level = level + 1
    warnings.warn(warning, stacklevel=level)


def log_failure(what: str) -> None:
    """Log the exception that is being handled, where the work can go on without what failed."""
    log.debug("%s failed", what, exc_info=True)
