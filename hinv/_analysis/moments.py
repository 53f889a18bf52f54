"""Moments and expectations, each right to 1e-6, or to what a warning states, or else NaN."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import Change, TailWarning, in_percent, warn
from .._numerics.callbacks import Callback
from .._numerics.floats import LOWER, Floats, Window
from .._tables.spline import Spline
from .integral import Integral, integral, integrals_above

# The error that needs no warning, as a share of the expectation of |f|.
ACCURACY = 1e-6
# A value that may be off by more than this share is no answer.
USELESS = 1e-3
# What a finer table is asked for, besides a deeper limit. The last limit is the deepest there is.
_FINE_TAILS = 1e-8
_FINE_BULK = 1e-12
_DEEPEST_POWER = -300
# An integral that still grows at this probability is taken to diverge.
_DEEP = 1e-50
NAMES = {1: "mean", 2: "variance", 3: "skewness", 4: "kurtosis"}

# Builds the generator's table again with other arguments, or returns None if that is refused.
Rebuild = Callable[[Change], Spline | None]


class Result(NamedTuple):
    """A statistic of a table, and the integrals whose errors say whether it can be trusted."""

    value: Any
    integrals: list[Integral]

    @property
    def diverges(self) -> bool:
        """Whether the statistic seems not to exist. The value then says how, as SciPy's does."""
        return any(found.divergence != 0 for found in self.integrals)

    @property
    def share(self) -> float:
        """The largest likely error of an integral, over that of |f|."""
        shares = [
            likely_error(found) / found.size if math.isfinite(found.value) else math.inf
            for found in self.integrals
            if found.size
        ]
        return float(np.nan_to_num(shares, nan=math.inf, posinf=math.inf).max(initial=0))

    @property
    def is_exact(self) -> bool:
        """Whether the value keeps the accuracy."""
        return not self.diverges and self.share <= ACCURACY


def likely_error(found: Integral) -> float:
    """Return the sum of an integral's errors."""
    return found.fit_error + found.rough_error + found.tail_error


def _powered(x: Floats, order: int) -> Floats:
    """For a low order, products are far quicker than NumPy's power."""
    return math.prod([x] * order) if 0 < order < 5 else x**order  # type: ignore[return-value]


def raw_moment(table: Spline, order: int) -> Result:
    """Return the expectation of x to this power."""
    if table.reaches_infinity:
        return Result(math.inf if order else 1.0, [])
    found = integral(table, lambda x: _powered(x, order))
    return Result(found.value + found.divergence, [found])


def shape_statistic(table: Spline, order: int) -> Result:
    """Return the mean, the standard deviation, the skewness or the excess kurtosis."""
    if table.reaches_infinity:
        return Result(math.inf if order < 3 else math.nan, [])
    low, centre, high = table.quantiles(LOWER, np.array([0.01, 0.5, 0.99])).tolist()
    # In a unit near the spread, and from the median, powers neither overflow nor cancel.
    spread = high / 2 - low / 2 or np.abs(table.rows[:, 2] - centre).max() or 1.0
    unit = 2.0 ** math.floor(math.log2(spread))
    first = integral(table, lambda x: x / unit, centre)
    if first.divergence != 0:
        return Result({1: first.divergence, 2: abs(first.divergence)}.get(order, math.nan), [first])
    if order == 1:
        size = max(first.size, abs(centre / unit + first.value))
        return Result(centre + unit * first.value, [first._replace(size=size)])

    def central(power: int) -> Integral:
        return integral(table, lambda x: _powered(x / unit - first.value, power), centre)

    second = central(2)
    if second.divergence != 0:
        return Result(math.inf if order == 2 else math.nan, [second])
    found = second if order == 2 else central(order)
    coarse = math.ulp(centre) / unit if table.float_limited else 0.0
    found = found._replace(rough_error=found.rough_error + coarse**2)
    deviation = np.sqrt(second.value)
    value = unit * deviation if order == 2 else found.value / deviation**order
    if order == 4:
        value -= 3
    return Result(float(value + found.divergence), [found])


def shortfall(table: Spline, levels: Floats) -> Result:
    """Return the mean of the quantiles above each level. At 1, that is the end of the support."""
    values = np.full(levels.shape, table.support[1])
    below_one = levels < 1
    if table.reaches_infinity or not below_one.any():
        return Result(values, [])
    distinct, back = np.unique(levels[below_one], return_inverse=True)
    # From a quantile among those that are averaged, the sums do not cancel.
    centre = float(table.quantiles(LOWER, np.array([max(distinct[0], 0.5)]))[0])
    sums, integrals = integrals_above(table, centre, distinct)
    endless = np.where(distinct == distinct[0], integrals[-1].divergence, integrals[0].divergence)
    values[below_one] = (centre + sums / (1 - distinct) + endless)[back]
    sized = [
        found._replace(size=max(found.size, abs(centre * found.mass + found.value)))
        for found in integrals
    ]
    return Result(values, sized)


def expectation(table: Spline, func: Any, window: Window, *, conditional: bool) -> Result:
    """Return the integral of the user's function over the window."""
    callback = Callback("func", func, integers=bool(table.integer_range))

    def checked(x: Floats) -> Floats:
        values = callback(x := x.clip(*window))
        if np.isnan(values).any():
            raise ValueError(
                f"`func` is NaN at x = {x[np.isnan(values).argmax()]:.6g}, where the law has mass. "
                "Fix it there, or leave that part out with `lb` and `ub`."
            )
        return values

    found = integral(table, checked, 0.0, window)
    if conditional and not found.mass:
        raise ValueError(
            f"The table has no mass from {window[0]!r} to {window[1]!r} to condition on. If "
            "the law has some, build a generator with that `domain`."
        )
    value = (found.value / found.mass if conditional else found.value) + found.divergence
    return Result(value, [] if table.reaches_infinity and math.isinf(value) else [found])


def vouched_for(
    name: str, measure: Callable[[Spline], Result], table: Spline, rebuild: Rebuild | None
) -> Any:
    """Return the statistic, from a finer table if need be. Warn if it is still inexact."""
    return _value_of(name, _best(measure, table, rebuild), rebuild)


def kept_statistic(
    known: dict[int, float], order: int, table: Spline, rebuild: Rebuild | None
) -> float:
    """Return the same for `shape_statistic`, and keep a value that needs no warning."""
    if order not in known:
        result = _best(functools.partial(shape_statistic, order=order), table, rebuild)
        if not (result.is_exact or result.diverges):
            return float(_value_of(NAMES[order], result, rebuild))
        known[order] = float(result.value)
    return known[order]


def shortfalls(levels: Floats, table: Spline, rebuild: Rebuild | None) -> Floats:
    """Return the same for the expected shortfall, where one far level must not cost the others."""
    result = _best(functools.partial(shortfall, levels=levels), table, rebuild)
    lowest, highest = levels.min(initial=1), levels.max(initial=0)
    if result.is_exact or result.diverges or lowest >= highest:
        return _value_of("expected shortfall", result, rebuild)
    values = np.empty(levels.shape)
    is_low = levels <= min(np.median(levels), np.nextafter(highest, 0))
    for part in (is_low, ~is_low):
        values[part] = shortfalls(levels[part], table, rebuild)
    return values


@np.errstate(all="ignore")
def _best(measure: Callable[[Spline], Result], table: Spline, rebuild: Rebuild | None) -> Result:
    best = measure(table)
    if best.is_exact or not rebuild or (best.diverges and max(table.tail_limits) < _DEEP):
        return best
    worst = max(best.integrals, key=lambda found: likely_error(found) / (found.size or math.inf))
    if worst.rough_error > max(worst.fit_error, worst.tail_error):  # no table changes that
        return best
    for change in _finer_settings(table, worst):
        if not (finer := rebuild(change)):
            break
        try:
            result = measure(finer)
        except (ArithmeticError, ValueError):  # the user's function does not hold so far out
            break
        if result.diverges or best.diverges or result.share < best.share:
            best = result
        if best.is_exact:
            break
    return best


def _value_of(name: str, result: Result, rebuild: Rebuild | None) -> Any:
    if result.is_exact or result.diverges:
        return result.value
    cause = "the table ends or is too coarse, and the law allows no finer one"
    if not rebuild:
        cause = "the table ends or is too coarse, and this copy has no law for a finer one"
    if any(each.rough_error > max(each.fit_error, each.tail_error) for each in result.integrals):
        cause = "the function has a pole or too much detail, or floats are too coarse"
    if result.share <= USELESS:
        warn(TailWarning(f"The {name} is only good to about {in_percent(result.share)}: {cause}."))
        return result.value
    warn(TailWarning(f"The {name} is not known, and is given as NaN: {cause}."))
    return result.value * math.nan


def _finer_settings(table: Spline, found: Integral) -> Iterator[Change]:
    """Yield what should bring each error to a tenth of the accuracy, and then the deepest tails."""
    change: Change = {"order": 5, "tail_resolution": min(table.tail_resolution, _FINE_TAILS)}
    wanted = ACCURACY * found.size / 10
    if found.fit_error > wanted and table.u_resolution > _FINE_BULK:
        change["u_resolution"] = _FINE_BULK
    power = _DEEPEST_POWER
    if math.isfinite(found.value + found.tail_error + found.divergence):
        decades = 1.5 * math.log10(max(found.tail_error / wanted, 1)) / found.tail_power
        power = math.floor(math.log10(max(table.tail_limits)) - decades)
    if power > _DEEPEST_POWER:
        yield change | ({"tail_limit": float(f"1e{power}")} if found.tail_error > wanted else {})
    yield change | {"tail_limit": float(f"1e{_DEEPEST_POWER}")}
