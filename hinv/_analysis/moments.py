"""Moments and expectations, each right to 1e-6 or given with a warning."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import Change, TailWarning, in_percent, warn
from .._numerics.callbacks import Callback
from .._numerics.floats import LOWER, Floats, Window
from .._tables.many_laws import ManyLaws, Moments, Parameters
from .._tables.spline import Spline
from .._tables.spline_batch import SplineBatch
from .integral import Integral, integral, integrals_above

# The error that needs no warning, as a share of the expectation of |f|.
_ACCURACY = 1e-6
# A family is coarser than a generator, and its moments may be off by so many times its resolution.
_OVER_THE_RESOLUTION = 1000
# What a finer table is asked for, besides a deeper limit. The last limit is the deepest there is.
_FINE_TAILS = 1e-8
_FINE_BULK = 1e-12
_DEEPEST_POWER = -300
NAMES = {1: "mean", 2: "variance", 3: "skewness", 4: "kurtosis"}

# Builds the generator's table again with other arguments, or returns None if that is refused.
Rebuild = Callable[[Change], Spline | None]


class Result(NamedTuple):
    """A statistic of a table, and the integrals whose errors say whether it can be trusted."""

    value: Any
    integrals: list[Integral]
    power: int = 1  # that of the value which is vouched for, as the variance is for the deviation

    @property
    def inexact(self) -> Integral | None:
        """The first of them that may be off by more than the accuracy."""
        for found in self.integrals:
            is_close = likely_error(found) <= _ACCURACY * found.size or not found.size
            if not (math.isfinite(found.value) and is_close):
                return found
        return None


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
    return Result(found.value, [found])


def shape_statistic(table: Spline, order: int) -> Result:
    """Return the mean, the standard deviation, the skewness or the excess kurtosis."""
    if table.reaches_infinity:
        return Result(math.inf if order < 3 else math.nan, [])
    low, centre, high = table.quantiles(LOWER, np.array([0.01, 0.5, 0.99])).tolist()
    # In a unit near the spread, and from the median, powers neither overflow nor cancel.
    spread = high / 2 - low / 2 or np.abs(table.rows[:, 2] - centre).max() or 1.0
    unit = 2.0 ** math.floor(math.log2(spread))
    first = integral(table, lambda x: x / unit, centre)
    if order == 1:
        size = max(first.size, abs(centre / unit + first.value))
        return Result(centre + unit * first.value, [first._replace(size=size)])

    def central(power: int) -> Integral:
        return integral(table, lambda x: _powered(x / unit - first.value, power), centre)

    second = central(2)
    found = second if order == 2 else central(order)
    coarse = math.ulp(centre) / unit if table.float_limited else 0.0
    found = found._replace(rough_error=found.rough_error + coarse**2)
    deviation = np.sqrt(second.value)
    value = unit * deviation if order == 2 else found.value / deviation**order - 3 * (order == 4)
    return Result(float(value), [found], power=2 if order == 2 else 1)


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
    values[below_one] = (centre + sums / (1 - distinct))[back]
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
    value = found.value / found.mass if conditional else found.value
    return Result(value, [] if table.reaches_infinity and math.isinf(value) else [found])


def vouched_for(
    name: str, measure: Callable[[Spline], Result], table: Spline, rebuild: Rebuild | None
) -> Any:
    """Return the statistic. If it is inexact, warn, and offer a finer table that was tried."""
    with np.errstate(all="ignore"):
        result = measure(table)
        if not (found := result.inexact):
            return result.value
        message = _unknown_error(name, table, found)
        if found.rough_error > max(found.fit_error, found.tail_error):
            message += " The function has a pole or too much detail, or floats are too coarse."
        elif not rebuild:
            message += " This copy has no law, so no finer table could be tried."
        elif not (finer := _by_a_finer_table(measure, table, rebuild, result)):
            message += " Finer tables were tried, and are refused or no more certain."
        elif finer.gap + finer.own_error <= _ACCURACY:
            return result.value
        else:
            message = finer.offer(name)
    warn(TailWarning(message))
    return result.value


def _unknown_error(name: str, table: Spline, found: Integral) -> str:
    if not math.isfinite(found.value + found.tail_error):
        return (
            f"The {name} may not exist: its integral still grows where the table ends, at a tail "
            f"probability of {max(table.tail_limits):.1e}. This is the table's own value."
        )
    return (
        f"The {name} needs more than the table holds, and its error is unknown. A rough guess is "
        f"{in_percent(likely_error(found) / found.size)}, but it can be far more."
    )


class _Finer(NamedTuple):
    """The settings of a finer table, how far its result lies from the first, and its own error."""

    change: Change
    gap: float
    own_error: float

    def offer(self, name: str) -> str:
        words = ", ".join(f"{setting}={value:g}" for setting, value in self.change.items())
        size = f"about {in_percent(self.gap)}" if self.gap < 1 else "more than its own size"
        return (
            f"The {name} is off by {size}, as a finer table shows. The "
            f"set-up succeeds with {words}, and then gives it to {in_percent(_ACCURACY)}."
        )


def _by_a_finer_table(
    measure: Callable[[Spline], Result], table: Spline, rebuild: Rebuild, result: Result
) -> _Finer | None:
    """Return what the first finer table that is accurate shows, if there is one."""
    assert result.inexact
    for change in _finer_settings(table, result.inexact):
        if not (finer := rebuild(change)):
            break
        try:
            better = measure(finer)
        except (ArithmeticError, ValueError):  # the user's function does not hold so far out
            break
        if not better.inexact:
            ratio = np.divide(result.value, better.value) ** result.power
            gap = float(np.nanmax(np.abs(ratio - 1), initial=0))
            shares = [likely_error(each) / each.size for each in better.integrals if each.size]
            return _Finer(change, gap, max(shares, default=0.0))
    return None


def _finer_settings(table: Spline, found: Integral) -> Iterator[Change]:
    """Yield what should bring each error to a tenth of the accuracy, and then the deepest tails."""
    change = {"tail_resolution": min(table.tail_resolution, _FINE_TAILS)}
    wanted = _ACCURACY * found.size / 10
    if found.fit_error > wanted and table.u_resolution > _FINE_BULK:
        change["u_resolution"] = _FINE_BULK
    power = _DEEPEST_POWER
    if math.isfinite(found.value + found.tail_error):
        decades = 1.5 * math.log10(max(found.tail_error / wanted, 1)) / found.tail_power
        power = math.floor(math.log10(max(table.tail_limits)) - decades)
    if power > _DEEPEST_POWER:
        yield change | ({"tail_limit": float(f"1e{power}")} if found.tail_error > wanted else {})
    yield change | {"tail_limit": float(f"1e{_DEEPEST_POWER}")}


def of_many_laws(
    table: ManyLaws, order: int, known: dict[int, Result], theta: Parameters
) -> Floats:
    """Return the mean (order 1) or the variance (order 2) of each law. Warn once if inexact.

    A spline's integral takes a millisecond, so `known` keeps each for the later blocks of a call.
    """
    with np.errstate(all="ignore"):
        if isinstance(table, SplineBatch):
            indices = theta[0].astype(int).tolist()
            known |= {i: shape_statistic(table.table(i), order) for i in indices if i not in known}
            results = [known[index] for index in indices]
            values = np.array([result.value for result in results]) ** order
            inexact = [result.inexact for result in results]
            shares = np.array([likely_error(d) / d.size if d else 0 for d in inexact])
            allowed = _ACCURACY
        else:
            found: Moments = table.moments(theta)  # type: ignore[attr-defined]
            values = found[order - 1]
            errors = found[order + 1]
            sizes = np.abs(values) + found.mean_deviation if order == 1 else values
            shares = np.where(errors > 0, errors / sizes, 0)
            allowed = max(_ACCURACY, _OVER_THE_RESOLUTION * table.u_resolution)
    if (is_inexact := ~(shares <= allowed)).any():
        first = is_inexact.argmax()
        law = ", ".join(f"{each[first]:.6g}" for each in theta)
        error = "may not exist: its integral still grows where the table ends"
        if np.isfinite(shares[first]):
            error = (
                f"needs more than the table holds, and may be off by {in_percent(shares[first])}"
            )
        warn(
            TailWarning(
                f"The {NAMES[order]} of the law at {law} {error}. This is the table's own value. "
                "A generator for that law can try deeper tails."
            )
        )
    return values
