"""The one shape that every law takes, and what the user asks of it."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._errors import InversionError
from .floats import EMPTY, LARGEST, ROUNDING, Floats, Mask, all_inside, has_nan, integer_below, ulp

Function = Callable[[Floats], Floats]
Window = tuple[float, float]
# The log of one tail at some points, given the limit down to which a table has verified it.
LogTail = Callable[[int, Floats, float], Floats]

LOWER, UPPER = 0, 1
SIDE_NAMES = ("lower", "upper")
WHOLE_LINE: Window = (-math.inf, math.inf)

# A tolerance must exceed a function's noise by this factor, because the noise enters at the knots
# and at the probes, and probes are weighted.
NOISE_MARGIN = 8.0
# The most intervals that any table may have. An atom that the fold cuts in two takes one row more.
MOST_INTERVALS = 9_999_999


class MasslessError(InversionError):
    """A window holds none of a law's mass. A mixture can do without such a component.

    `hidden` is the largest share of the mass that rounding or underflow may have hidden there.
    """

    def __init__(self, window: Window, detail: str, hidden: float = 0.0) -> None:
        remedy = "" if window == WHOLE_LINE else " Check `domain` and the law's support."
        super().__init__(f"The law has no mass on {window}: {detail}.{remedy}")
        self.hidden = hidden

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle as the public error, so that it reaches the user from a worker process."""
        return InversionError, self.args


@dataclass(frozen=True, eq=False)
class Request:
    """The accuracy that the user asked for, and the interval budget to reach it."""

    u_resolution: float = 1e-12
    tail_resolution: float = 1e-3
    tail_limits: tuple[float, float] = (ROUNDING, ROUNDING)
    limit_required: tuple[bool, bool] = (False, False)
    resolution_required: bool = False
    max_intervals: int = 100_000
    budget_given: bool = False  # if not, a law's own values and points come on top
    construction_points: Floats = field(default_factory=lambda: EMPTY)
    cross_check: bool = False  # whether a computed law should take its other route, for a report
    deep: bool = False  # whether an outer law or a domain needs the tails that were asked for

    @property
    def needs_tails(self) -> bool:
        """Whether a computed law should keep its tails, even if that is slower."""
        return self.deep or self.resolution_required or any(self.limit_required)

    @property
    def finest(self) -> float:
        """The smallest error in u that matters anywhere."""
        return min(self.u_resolution, self.tail_resolution * min(self.tail_limits))

    def allowed(self, v: Floats, limit: Floats | float) -> Floats:
        """Return the error that the promise allows at v, in a tail that ends at `limit`."""
        return np.minimum(self.tail_resolution * np.maximum(v, limit), self.u_resolution)


class Verdict(enum.Enum):
    """How a law's functions compare with each other."""

    AGREES = enum.auto()
    DISAGREES = enum.auto()
    UNCHECKED = enum.auto()  # the comparison was due, and could not be made


class Consistency(NamedTuple):
    """The result of a consistency check. Any message is for the user."""

    message: str
    gap: float | None = None  # in u, between the CDF and the density
    library: bool = False  # whether it is a library's law, where no one function is the authority
    verdict: Verdict = Verdict.DISAGREES


CONSISTENT = Consistency("", verdict=Verdict.AGREES)
Doubt = Consistency  # the name in stored pickles


class Source(enum.Enum):
    """What a law's probabilities are made from. The values are words for a report."""

    CDF = "the CDF"
    CDF_ALONE = "the CDF alone, as the density does not integrate to 1"
    DENSITY = "the density"
    SPLICED = "the CDF, and the density in the tails"
    MASSES = "the mass function"
    CDF_AND_MASSES = "the CDF and the mass function"
    COMPONENTS = "its components"
    TABLE = "its table"
    QUANTILES = "the quantile function"
    HAZARD = "the hazard"
    CHARACTERISTIC = "the characteristic function"
    TRANSFORM = "the function and its inner law"
    CONVOLUTION = "the convolution of its terms"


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

    def within(self, window: Window) -> "Ranges":
        """Return the values that lie in the window, ends included."""
        first = np.maximum(self.first, -integer_below(np.array(-window[0]), -self.offset))
        last = np.minimum(self.last, integer_below(np.array(window[1]), self.offset))
        return Ranges(self.offset, first[first <= last], last[first <= last])


class Functions(NamedTuple):
    """A law's functions. Each maps a 1-D array of points inside the support."""

    cdf: Function
    sf: Function | None = None
    pdf: Function | None = None
    dpdf: Function | None = None
    logpdf: Function | None = None
    logcdf: Function | None = None
    logsf: Function | None = None
    pmf: Function | None = None
    # Normalised formulas that hold far beyond any table. See logs.py.
    own_logpdf: Function | None = None
    own_logpmf: Function | None = None
    own_log_tail: LogTail | None = None


class Structure(NamedTuple):
    """What is known about where the mass lies."""

    support: Window = WHOLE_LINE
    breakpoints: Floats = EMPTY
    atoms: Floats = EMPTY
    # Values that are too many to list in `atoms`, and whose masses change smoothly.
    ranges: Ranges | None = None
    discrete: bool = False  # whether all the mass lies in `atoms` and `ranges`
    linear: bool = False  # whether the cdf is linear between `breakpoints` and `atoms`


class Provenance(NamedTuple):
    """Where the functions came from, and so how far they can be trusted."""

    source: Source = Source.CDF
    # The known absolute error of the cdf in the lower tail, and of the sf in the upper one.
    noise: tuple[float, float] = (0.0, 0.0)
    # How far a CDF that hinv has computed may lie from the true one: in u, and over a tail's
    # probability. The second leaves out `noise`.
    error: float = 0.0
    relative_error: float = 0.0
    has_cross_check: bool = False  # whether `Request.cross_check` would change how it is computed
    log_mass: float = 0.0  # the log of what was divided out to normalise the law
    slow: bool = False  # whether a point costs so much that a check should spend few
    library: bool = False  # whether a library vouches that the law has no atoms
    checkable: bool = False  # whether `pdf` or `pmf` was written apart from the cdf
    parts: tuple[tuple[float, "Law"], ...] = ()  # the weighted components of a mixture
    # Set where the law cannot tell two x apart any better than their z.
    loc_scale: LocationScale | None = None
    standard: "Law | None" = None  # the law of z, if the table is to be fitted to that and moved


_PLACES = {
    name: (record, index)
    for record, names in enumerate((Functions._fields, Structure._fields, Provenance._fields))
    for index, name in enumerate(names)
}


class Law(NamedTuple):
    """A law on the real line."""

    functions: Functions
    structure: Structure = Structure()
    provenance: Provenance = Provenance()
    consistency: Consistency = CONSISTENT

    @classmethod
    def of(cls, cdf: Function, **fields: Any) -> "Law":
        """Return a law from the fields of its records, by their names."""
        return cls(Functions(cdf)).derive(**fields)

    def derive(
        self,
        functions: Functions | None = None,
        consistency: Consistency | None = None,
        **fields: Any,
    ) -> "Law":
        """Return a law that keeps all that is not named. New `functions` replace all the old."""
        records: list[list[Any]] = [[*(functions or self[0])], [*self[1]], [*self[2]]]
        for name, value in fields.items():
            record, index = _PLACES[name]
            records[record][index] = value
        new = Functions(*records[0]), Structure(*records[1]), Provenance(*records[2])
        return Law(*new, consistency or self.consistency)

    @property
    def support(self) -> Window:
        """The ends of the support."""
        return self.structure.support

    @property
    def discrepancy(self) -> Consistency | None:
        """The reason not to believe the law, if there is one."""
        return self.consistency if self.consistency.verdict is Verdict.DISAGREES else None

    @property
    def reaches_infinity(self) -> bool:
        """Whether inf is one of the law's values, with a mass of its own."""
        return self.support[UPPER] == math.inf and math.inf in self.structure.atoms[-1:]

    def tail_noise(self, side: int) -> float:
        """Return the known absolute error of `tail` on this side."""
        rounding = ROUNDING if side and self.functions.sf is None else 0.0
        return max(self.provenance.noise[side], rounding)

    def tail(self, side: int, x: Floats) -> Floats:
        """Return P(X <= x) for the lower side and P(X > x) for the upper, inside the support."""
        cdf, sf = self.functions[:2]
        values = (sf(x) if sf else 1 - cdf(x)) if side else cdf(x)
        if self.structure.support != WHOLE_LINE and has_nan(values):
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
        if loc_scale := self.provenance.loc_scale:
            reach += 2 * loc_scale.scale * ulp(loc_scale.standard(x))
        left, right = self.tail_anywhere(
            side, np.array([np.minimum(x - reach, LARGEST), x + reach])
        )
        return (right, left) if side else (left, right)

    def u_errors(
        self, side: int, v: Floats, x: Floats, tolerance: Floats, at_step: Mask | None = None
    ) -> Floats:
        """Return how far each quantile x misses its v.

        The miss is |tail(x) - v|, unless the law climbs by more than the tolerance within 2 ulp
        of x, or x is `at_step`. It is then the distance from v to that climb.
        """
        errors = np.abs(self.tail_anywhere(side, x) - v)
        large = errors > tolerance
        if at_step is not None:
            large |= at_step
        if np.count_nonzero(large):
            least, greatest = self.bracket(side, x[large])
            steep = greatest - least > tolerance[large]
            if at_step is not None:
                steep |= at_step[large]
            miss = np.maximum(0, np.maximum(least - v[large], v[large] - greatest))
            errors[large] = np.where(steep, miss, errors[large])
        return errors


def overlap(support: Window, window: Window) -> Window:
    """Return the part of a support that lies in the window, or refuse if there is none."""
    low, high = max(support[0], window[0]), min(support[1], window[1])
    if low > high:
        raise MasslessError(window, f"its support is {support}")
    return low, high
