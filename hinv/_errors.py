"""The errors and warnings that hinv raises."""

from collections.abc import Callable, Iterable
from typing import Any

# Arguments of `NumericalInverse` to change, and their new values.
Change = dict[str, Any]


class InversionError(ValueError):
    """This law cannot be inverted as asked.

    The message gives the place, the value reached, the likely cause and the argument to change.
    """

    __module__ = "hinv"


class LawWarning(UserWarning):
    """The law as given is doubtful, as when its CDF and its density disagree.

    The table follows the CDF. The message gives the place and the size of the doubt.
    """

    __module__ = "hinv"


class ResolutionWarning(UserWarning):
    """Somewhere, neighbouring floats lie further apart in u than ``u_resolution``.

    Quantiles there are within 2 ulp of the right value, which is as close as float64 gets.
    """

    __module__ = "hinv"


class TailWarning(UserWarning):
    """``ppf`` or ``isf`` was asked for a point where the table is flat, short of the law's end."""

    __module__ = "hinv"


class Refusal(InversionError):
    """A fault, with the leads to a working call. The user sees only the leads that work.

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
        self.advice, self.attainable, self.changes, self.place = advice, attainable, changes, place
