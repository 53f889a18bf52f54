"""The one shape that every law takes, and what the user asks of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._errors import InversionError
from .floats import EMPTY, LARGEST, ROUNDING, Floats, Mask, all_inside, has_nan, ulp

Function = Callable[[Floats], Floats]
Window = tuple[float, float]

LOWER, UPPER = 0, 1
SIDE_NAMES = ("lower", "upper")
WHOLE_LINE: Window = (-math.inf, math.inf)

# A tolerance must exceed a function's noise by this factor, because the noise enters at the knots
# and at the probes, and probes are weighted.
NOISE_MARGIN = 8.0
# The most intervals that any table may have. An atom that the fold cuts in two takes one row more.
MOST_INTERVALS = 9_999_999


class MasslessError(InversionError):
    """A window holds none of a law's mass. A mixture can do without such a component."""

    def __init__(self, window: Window, detail: str) -> None:
        remedy = "" if window == WHOLE_LINE else " Check `domain` and the law's support."
        super().__init__(f"The law has no mass on {window}: {detail}.{remedy}")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle as the public error, so that it reaches the user from a worker process."""
        return InversionError, self.args


@dataclass(frozen=True, eq=False)
class Request:
    """The accuracy that the user asked for, and the room to reach it."""

    u_resolution: float = 1e-12
    tail_resolution: float = 1e-3
    tail_limits: tuple[float, float] = (ROUNDING, ROUNDING)
    limit_required: tuple[bool, bool] = (False, False)
    resolution_required: bool = False
    max_intervals: int = 100_000
    budget_given: bool = False  # if not, a law's own values and points come on top
    construction_points: Floats = field(default_factory=lambda: EMPTY)
    # Whether a library's law should come from its density, because its CDF has let us down.
    prefer_density: bool = False

    @property
    def finest(self) -> float:
        """The smallest error in u that matters anywhere."""
        return min(self.u_resolution, self.tail_resolution * min(self.tail_limits))

    def allowed(self, v: Floats, limit: Floats | float) -> Floats:
        """Return the error that the promise allows at v, in a tail that ends at `limit`."""
        return np.minimum(self.tail_resolution * np.maximum(v, limit), self.u_resolution)


class Doubt(NamedTuple):
    """A reason not to believe a law, though a table can follow it."""

    message: str
    disagreement: float | None = None  # in u, between its CDF and its density
    # Whether it is a library's law, where no one function is the authority.
    library: bool = False


class LocationScale(NamedTuple):
    """The map x = loc + scale z from a library's standard variable z."""

    loc: float
    scale: float

    def standard(self, x: Floats) -> Floats:
        """Return z. Where that overflows it stops at the largest float, and makes no atom."""
        return np.minimum(np.maximum((x - self.loc) / self.scale, -LARGEST), LARGEST)


class Ranges(NamedTuple):
    """The values k + offset, for the integers k from each `first` to its `last`. In order."""

    offset: float
    first: Floats
    last: Floats


@dataclass(frozen=True, eq=False)
class Law:
    """A law on the real line. Its functions map 1-D arrays of points inside the support."""

    cdf: Function
    sf: Function | None = None
    pdf: Function | None = None
    dpdf: Function | None = None
    logpdf: Function | None = None
    logcdf: Function | None = None
    logsf: Function | None = None
    support: Window = WHOLE_LINE
    breakpoints: Floats = field(default_factory=lambda: EMPTY)
    atoms: Floats = field(default_factory=lambda: EMPTY)
    # The known absolute error of the cdf in the lower tail, and of the sf in the upper one.
    noise: tuple[float, float] = (0.0, 0.0)
    # The log of what was divided out to normalise the law on its support.
    log_mass: float = 0.0
    # Whether a point costs so much that a check should spend few.
    slow: bool = False
    # What the cdf was made from, in words for a report.
    source: str = "the CDF"
    # Whether `pdf` or `pmf` was written apart from the cdf, and so can bear witness to it.
    checkable: bool = False
    pmf: Function | None = None
    # Whether a library vouches that the law has no atoms.
    library: bool = False
    # The weighted components of a mixture.
    parts: tuple[tuple[float, "Law"], ...] = ()
    doubt: Doubt | None = None
    # Ranges of values that are too many to list in `atoms`, and whose masses change smoothly.
    lattice: Ranges | None = None
    # Whether all the mass lies in `atoms` and `lattice`.
    discrete: bool = False
    # Whether the cdf is linear between `breakpoints` and `atoms`.
    linear: bool = False
    # Set where the law cannot tell two x apart any better than their z.
    loc_scale: LocationScale | None = None

    def tail_noise(self, side: int) -> float:
        """Return the known absolute error of `tail` on this side."""
        return max(self.noise[side], ROUNDING if side and self.sf is None else 0.0)

    def tail(self, side: int, x: Floats) -> Floats:
        """Return P(X <= x) for the lower side and P(X > x) for the upper, inside the support."""
        values = (self.sf if side and self.sf else self.cdf)(x)
        if side and not self.sf:
            values = 1 - values
        if self.support != WHOLE_LINE and has_nan(values):
            # Formulas such as x log x fail on the very edge, or a float or two inside it.
            broken = np.isnan(values)
            for end, edge in enumerate(self.support):
                if math.isfinite(edge):
                    values[broken & (np.abs(x - edge) <= 2 * math.ulp(edge))] = abs(end - side)
        return values

    def tail_anywhere(self, side: int, x: Floats) -> Floats:
        """Return `tail` at any points, without a call outside the support."""
        low, high = self.support
        if all_inside(x, math.nextafter(low, -math.inf), high):
            return self.tail(side, x.ravel()).reshape(x.shape)
        inside = (x >= max(low, -LARGEST)) & (x < high)
        result = np.where(x >= high, 1.0 - side, np.where(np.isnan(x), np.nan, float(side)))
        if inside.any():
            result[inside] = self.tail(side, x[inside])
        return result

    def bracket(self, side: int, x: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest value of `tail` within 2 ulp of x."""
        reach = 2 * ulp(x)
        if self.loc_scale:
            reach += 2 * self.loc_scale.scale * ulp(self.loc_scale.standard(x))
        left, right = self.tail_anywhere(side, np.array([x - reach, x + reach]))
        return (right, left) if side else (left, right)

    def u_errors(
        self, side: int, v: Floats, x: Floats, tolerance: Floats, at_step: Mask | None = None
    ) -> Floats:
        """Return how far each quantile x misses its v.

        The miss is |tail(x) - v|, unless the law climbs by more than the tolerance within 2 ulp
        of x, or x is `at_step`. It is then the distance from v to that climb.
        """
        errors = np.abs(self.tail_anywhere(side, x) - v)
        doubtful = errors > tolerance
        if at_step is not None:
            doubtful |= at_step
        if np.count_nonzero(doubtful):
            least, greatest = self.bracket(side, x[doubtful])
            steep = greatest - least > tolerance[doubtful]
            if at_step is not None:
                steep |= at_step[doubtful]
            miss = np.maximum(0, np.maximum(least - v[doubtful], v[doubtful] - greatest))
            errors[doubtful] = np.where(steep, miss, errors[doubtful])
        return errors


def overlap(support: Window, window: Window) -> Window:
    """Return the part of a support that lies in the window, or refuse if there is none."""
    low, high = max(support[0], window[0]), min(support[1], window[1])
    if low > high:
        raise MasslessError(window, f"its support is {support}")
    return low, high
