"""`Law`, the base of every kind of law, and the facts that each states about itself."""

import abc
import enum
import inspect
import math
import operator
from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import InversionError
from .._numerics.accuracy import NOISE_MARGIN
from .._numerics.far_tails import log_integral
from .._numerics.floats import (
    EMPTY,
    LARGEST,
    LOWER,
    ROUNDING,
    SMALLEST_NORMAL,
    UPPER,
    WHOLE_LINE,
    Floats,
    Function,
    Indices,
    Mask,
    Window,
    all_inside,
    has_nan,
    integer_below,
    log_of,
    ulp,
)
from .._numerics.search import zoom

# The most intervals that a table may be asked for, and the most entries of any data.
MOST_INTERVALS = 10_000_000
THE_CDF = "the CDF"
OTHER_FUNCTIONS = ("pdf", "dpdf", "logpdf", "pmf", "logcdf", "logsf")
# A computed tail has all the digits of its log down to here. Further out a formula is better.
_FULL_DIGITS = 1e-6
# A tail counts as known while its absolute error is under this share of it.
_RELATIVE_ERROR = 1e-3
# A density's limit at an end is read at these distances from it, in floats of the support's size.
FLOATS_INSIDE = np.array([4.0, 1024.0])
SMALL_SCALE = 1e-280
# A step of the CDF that passes an atom's own mass by less may do so through rounding.
_CLEAR_EXCESS = 1e-14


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
    side: int = LOWER  # the half in which the gap lies

    def in_place(self, place: str) -> "Consistency":
        """Return the result for an inner law, with the words that say which one it is."""
        return self._replace(message=self.message and f"{place}: {self.message}")


CONSISTENT = Consistency("", verdict=Verdict.AGREES)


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


class Listing(NamedTuple):
    """Cells in order, each with some mass. One with no width is an atom.

    If all are atoms, `start` is `end`. `below` and `above` hold the mass on both sides of each
    border. Any density goes across a cell in a line from `left` to `right`, whose sum is 1.
    """

    start: Floats
    end: Floats
    below: Floats
    above: Floats
    left: Floats = EMPTY
    right: Floats = EMPTY


class Law(abc.ABC):
    """A law on the real line.

    A kind gives `_tail`, and states the facts below where they differ. If it has formulas that hold
    beyond any table, it gives `_log_density`, `_log_masses` and `_far_log_tail` too. All of these
    get a 1-D array of points inside the support, and return NaN where the law cannot tell.
    """

    # Where the mass lies.
    support: Window = WHOLE_LINE
    breakpoints: Floats = EMPTY
    atoms: Floats = EMPTY
    ranges: Ranges | None = None  # values too many for `atoms`, whose masses change smoothly
    discrete: bool = False  # whether all the mass lies in `atoms` and `ranges`
    linear: bool = False  # whether the CDF is linear between `breakpoints` and `atoms`
    log_mass: float = 0.0  # the log of what was divided out to normalise the law

    # Other functions, which speed up a fit or serve a check. A density may lack its constant.
    pdf: Function | None = None
    dpdf: Function | None = None
    logpdf: Function | None = None
    pmf: Function | None = None
    logcdf: Function | None = None
    logsf: Function | None = None

    # How far it can be trusted.
    has_sf: bool = True  # if not, the upper tail is 1 - cdf
    direct: bool = False  # whether the tails are read off a formula or data, and so go on for ever
    noise: tuple[float, float] = (0.0, 0.0)  # the known absolute error of each tail
    error: float = 0.0  # how far a CDF that hinv has computed may lie from the true one
    relative_error: float = 0.0  # the same over a tail's probability, apart from `noise`
    loc_scale: LocationScale | None = None  # set if two x are told apart no better than their z
    library: bool = False  # whether a library wrote it, and vouches that it has no atoms
    slow: bool = False  # whether a point costs so much that a check should spend few
    slow_logs: bool = False  # the same for its logs, which a far tail needs at 10,000 points

    # How it is checked, and what that has shown.
    checkable: bool = False  # whether `pdf` or `pmf` was written apart from the CDF
    parts: tuple[tuple[float, "Law"], ...] = ()  # the weighted components of a mixture
    has_cross_check: bool = False  # whether `Request.cross_check` would change how it is computed
    is_screened: bool = False  # whether more `Request.screen_points` could show more of it
    consistency: Consistency = CONSISTENT
    wrong_density: bool = False  # whether a library's density has turned out not to be this law's

    # Words for messages and reports.
    source: str = THE_CDF
    advice_on_error: str = ""

    def __init__(self, **facts: Any) -> None:
        vars(self).update(facts)

    def facts(self) -> dict[str, Any]:
        """Return all the facts above, by name."""
        return dict(zip(_FACTS, _read_facts(self), strict=True))

    def replace(self, **facts: Any) -> Self:
        """Return a copy with other facts. No law is edited in place."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **facts)
        return other

    @abc.abstractmethod
    def _tail(self, side: int, x: Floats) -> Floats: ...

    def _log_density(self, x: Floats) -> Floats:
        return unknown(x)

    def _log_masses(self, x: Floats) -> Floats:
        return unknown(x)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return unknown(x)

    def listing(self) -> Listing | None:
        """Return the cells, if the law is data whose table can be written down exactly."""
        return None

    @property
    def discrepancy(self) -> Consistency | None:
        """The reason not to believe the law, if there is one."""
        return self.consistency if self.consistency.verdict is Verdict.DISAGREES else None

    @property
    def reaches_infinity(self) -> bool:
        """Whether inf is one of the law's values, with a mass of its own."""
        return self.support[UPPER] == math.inf and math.inf in self.atoms[-1:]

    def tail_noise(self, side: int) -> float:
        """Return the known absolute error of `tail` on this side."""
        rounding = ROUNDING if side and not self.has_sf else 0.0
        return max(self.noise[side], rounding)

    def tail(self, side: int, x: Floats) -> Floats:
        """Return P(X <= x) for the lower side and P(X > x) for the upper, inside the support."""
        values = 1 - self._tail(LOWER, x) if side and not self.has_sf else self._tail(side, x)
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

    def mass_at(self, x: Floats) -> Floats:
        """Return the step of the CDF at each x, from the tail that keeps its digits."""
        points = np.array([np.nextafter(x, -np.inf), x])
        below = self.tail_anywhere(LOWER, points)
        masses = below[1] - below[0]
        upper = below[0] > 0.5
        masses[upper] = np.subtract(*self.tail_anywhere(UPPER, points[:, upper]))
        return np.maximum(masses, 0)

    def atom_masses(self, x: Floats) -> Floats:
        """Return `mass_at` without what a pole just under an atom adds, where the law knows it."""
        steps = self.mass_at(x)
        if self.discrete:
            return steps
        own = np.exp(self.log_masses(x))
        return np.where((own > 0) & (steps - own > _CLEAR_EXCESS), own, steps)

    def point_at(self, side: int, level: float) -> tuple[float, float]:
        """Return an x where the tail's probability is a little under the level, and that value."""
        found = math.nan

        def choose(x: Floats, _: Indices) -> tuple[int, int]:
            nonlocal found
            v = self.tail(side, x[:, 0])
            past = int(((v <= level) & np.logical_or.accumulate(v > level)).argmax())
            found = float(v[past]) if past else math.nan
            return past - 1 if found <= level / 2 else past, past

        ends = np.clip(self.support, -LARGEST / 4, LARGEST / 4)[:: 2 * side - 1]
        return float(zoom(ends[0], ends[1], choose, cells=128)[1][0]), found

    def bracket(self, side: int, x: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest value of `tail` within 2 ulp of x."""
        reach = 2 * ulp(x)
        if loc_scale := self.loc_scale:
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

    @property
    def density_formula(self) -> Function:
        """`log_density` for points that are known to lie strictly inside the support."""
        return no_mass if self.discrete else unknown if self.wrong_density else self._log_density

    def log_density(self, x: Floats) -> Floats:
        """Return the log of the density, which leaves out the atoms. -inf may be an underflow."""
        formula = self.density_formula
        if x.size and all_inside(x, *self.support):
            return np.array(formula(x))
        logs = self._in_support(formula, x)
        for side, end in enumerate(self.support):
            # Many formulas hold only on the open support.
            if math.isfinite(end) and (is_open := (x == end) & (logs == -np.inf)).any():
                logs[is_open] = self._limit_at_the_end(formula, side)
        return logs

    def log_masses(self, x: Floats) -> Floats:
        """Return the log of the mass of each x."""
        return self._in_support(self._log_masses, x)

    def log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        """Return the log of `tail`. A table has verified that down to the probability `limit`."""
        low, high = self.support
        v = self.tail_anywhere(side, x)
        logs = np.log(np.clip(v, 0, 1))
        least = max(limit, self.known_from(side))
        full = max(_FULL_DIGITS, least)
        if self.direct and limit <= ROUNDING and not self.tail_noise(side):
            full = SMALLEST_NORMAL
        far = (x >= low) & (x < high) & np.isfinite(x) & ~(v >= full)
        logs[far & ~(v >= least)] = np.nan
        for formula in (self._far_log_tail, self._integrated_log_tail):
            if far.any():
                places = np.flatnonzero(far)
                found = formula(side, x[far], limit)
                is_better = np.isfinite(found) | np.isnan(logs[places])
                logs[places[is_better]] = found[is_better]
                far[places[np.isfinite(found)]] = False
        return logs

    def known_from(self, side: int) -> float:
        """Return the least probability that stands clear of a tail's known noise."""
        return NOISE_MARGIN * self.tail_noise(side) / _RELATIVE_ERROR

    def _in_support(self, formula: Function, x: Floats) -> Floats:
        logs = np.where(np.isnan(x), np.nan, -np.inf)
        if self.reaches_infinity:
            logs[x == np.inf] = np.nan
        inside = (x >= self.support[LOWER]) & (x <= self.support[UPPER]) & np.isfinite(x)
        if inside.any():
            logs[inside] = formula(x[inside])
        return logs

    def _limit_at_the_end(self, formula: Function, side: int) -> float:
        size = max(abs(end) for end in (*self.support, SMALL_SCALE) if math.isfinite(end))
        inward = math.ulp(size) * FLOATS_INSIDE * (1 - 2 * side)
        return float(limit_of_logs(*self._in_support(formula, self.support[side] + inward)))

    def _integrated_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        """Integrate the density, from points that have no atom beyond them."""
        if self.discrete or self.ranges:
            return unknown(x)
        end = self.support[side]
        atoms = self.atoms
        clear = x >= atoms.max(initial=-np.inf) if side else x < atoms.min(initial=np.inf)
        logs = np.where(clear & (x == end), -np.inf, np.nan)
        if (clear := clear & (x != end)).any():
            logs[clear] = log_integral(self.log_density, side, end, x[clear])
        return logs


_FACTS = tuple(inspect.get_annotations(Law))
_read_facts = operator.attrgetter(*_FACTS)


class ExactTails(Law):
    """A law whose tails are formulas or plain sums, which hold until they underflow."""

    direct = True

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        if limit > ROUNDING:  # its table had to end early, so the formula is noisy
            return unknown(x)
        in_logs = self.logsf if side else self.logcdf
        logs = in_logs(x) if in_logs else unknown(x)
        if not self.tail_noise(side) and (missing := ~np.isfinite(logs)).any():
            logs[missing] = log_of(self.tail(side, x[missing]))
        return logs


class Modified(Law):
    """A law that is its `inner` one in all that it does not override."""

    def __init__(self, inner: Law, **facts: Any) -> None:
        super().__init__(**inner.facts() | facts)
        self.inner = inner

    def _tail(self, side: int, x: Floats) -> Floats:
        return self.inner._tail(side, x)

    def _log_density(self, x: Floats) -> Floats:
        return self.inner._log_density(x)

    def _log_masses(self, x: Floats) -> Floats:
        return self.inner._log_masses(x)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return self.inner._far_log_tail(side, x, limit)


def limit_of_logs(near: Floats, far: Floats) -> Floats:
    """Return a log density's limit on an end, from its values at `FLOATS_INSIDE`."""
    cases = [near > far + _RELATIVE_ERROR, near >= far - _RELATIVE_ERROR]
    return np.select(cases, [np.inf, near], -np.inf)


def unknown(x: Floats) -> Floats:
    """Return the answer of a law that cannot tell."""
    return np.full(x.size, np.nan)


def no_mass(x: Floats) -> Floats:
    """Return the log of the density of a discrete law, or of the masses of a continuous one."""
    return np.full(x.size, -np.inf)


def overlap(support: Window, window: Window) -> Window:
    """Return the part of a support that lies in the window, or refuse if there is none."""
    low, high = max(support[0], window[0]), min(support[1], window[1])
    if low > high:
        raise MasslessError(window, f"its support is {support}")
    return low, high
