"""The errors and warnings that hinv raises."""


class InversionError(ValueError):
    """This law cannot be inverted as asked.

    The message gives the place, the value reached, the likely cause and the argument to change.
    """

    __module__ = "hinv"


class ResolutionWarning(UserWarning):
    """Somewhere, neighbouring floats lie further apart in u than ``u_resolution``.

    Quantiles there are within 2 ulp of the right value, which is as close as float64 gets.
    """

    __module__ = "hinv"


class TailWarning(UserWarning):
    """``ppf`` or ``isf`` was asked for a point beyond the table of an unbounded tail."""

    __module__ = "hinv"


class PrecisionError(InversionError):
    """A refusal that a coarser resolution may lift. `hopeful` is the first one worth trying."""

    def __init__(self, message: str, hopeful: float = 0.0) -> None:
        super().__init__(message)
        self.hopeful = hopeful
