"""A law from its hazard h or from its cumulative hazard H. The survival function is exp(-H)."""

import contextlib
import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.base import CONSISTENT, Consistency, Law, MasslessError, no_mass, overlap, unknown
from .._laws.densities.sampled import Cost, Density
from .._laws.request import Request
from .._laws.truncation import truncate
from .._numerics.accuracy import QUADRATURE_SHARE
from .._numerics.callbacks import Callback, UserFunction
from .._numerics.far_tails import log_masses_between
from .._numerics.floats import (
    LOWER,
    ROUNDING,
    UPPER,
    Floats,
    Function,
    Window,
    log_of,
    points_inside,
)
from .censoring import censored
from .cumulative_hazard import CumulativeHazard, closed_at_infinity

# The mass before a window is only needed as a weight in a mixture, and only down to here.
_LEAST_WEIGHT = 1e-300
# A far log is integrated up to this. Each doubling on the way takes some milliseconds.
_LARGEST_TOTAL = 1e100
# The step of a central difference, over the spread of its points, and the error that it leaves.
_SLOPE_STEP = 1e-5
_SLOPE_ERROR = 1e-6
# The cells, even in the log, on which a far hazard is integrated.
_RUNNING_CELLS = 256

_FEW_TURNS = 8


def hazard_law(
    hazard: UserFunction | None,
    cumulative: UserFunction | None,
    support: Window,
    breakpoints: Floats,
    window: Window,
    request: Request,
) -> Law:
    """Use `cumulative` if there is one, and check it against `hazard`. Else integrate that."""
    rate = hazard and Callback("hazard", hazard)
    if cumulative:
        total = Callback("cumulative", cumulative)
        law: Law = _ByCumulative(total, rate, support, breakpoints)
        law = law.replace(consistency=_same_scale(total, rate, support)) if rate else law
        return truncate(censored(law, request), window, request)
    assert isinstance(rate, Callback)
    cost = Cost.SCALAR if rate.is_scalar(points_inside(support)) else Cost.CHEAP
    whole = closed_at_infinity(Density(rate, False, support, breakpoints, cost), request)
    low, high = whole.support
    # Those alive at the window's start have the same hazard, so the law is made from there on.
    start = overlap(whole.support, window)[LOWER]
    law = _by_integral(replace(whole, support=(start, high)), window, request)
    if start > low:
        deep = request.but(tail_limits=(0.5, _LEAST_WEIGHT))
        before = CumulativeHazard(replace(whole, support=(low, start)), deep)
        if start == high and not before.survivors:
            raise MasslessError(window, "nobody survives to there", before.unfollowed)
        law = law.replace(log_mass=law.log_mass - before.total)
    return law


def _same_scale(total: Function, rate: Function, support: Window) -> Consistency:
    """The later check of a density allows for any factor, which a hazard may not have."""
    x = points_inside(support)
    step = np.ptp(x) * _SLOPE_STEP
    ratios = (total(x + step) - total(x - step)) / (2 * step * rate(x))
    if not (np.ptp(ratios) < _SLOPE_ERROR and abs(ratios[0] - 1) > 4 * _SLOPE_ERROR):
        return CONSISTENT
    return Consistency(
        f"The slope of `cumulative` is {ratios[0]:.4g} times `hazard`, as at x = {x[0]:.6g}. "
        "Check the constants of both.",
        abs(ratios[0] - 1) / math.e,  # the most that such a factor moves exp(-H)
    )


class _ByHazard(Law):
    """The law whose cumulative hazard is `total`."""

    source = "the hazard"

    def __init__(self, total: Function, rate: Function | None, **facts: Any) -> None:
        def pdf(x: Floats) -> Floats:
            assert rate
            survivors = np.exp(-total(x))
            return np.where(survivors > 0, rate(x) * survivors, 0)

        super().__init__(pdf=rate and pdf, **facts)
        self._total = total

    def _tail(self, side: int, x: Floats) -> Floats:
        return np.exp(-self._total(x)) if side else 0 - np.expm1(-self._total(x))


class _ByCumulative(_ByHazard):
    """The user's own cumulative hazard, less its value at the start."""

    def __init__(
        self, total: Function, rate: Function | None, support: Window, breakpoints: Floats
    ) -> None:
        low = support[LOWER]
        base = 0.0
        if low > -math.inf:
            base = float(np.nan_to_num(total(np.array([low]))[0], neginf=-np.inf))
        if not abs(base) < 1e300:
            raise InversionError(
                f"`cumulative` is {base:g} at x = {low:g}, where the support starts. It must be "
                "finite there. Start the `support` later."
            )
        super().__init__(
            lambda x: total(x) - base,
            rate,
            logsf=lambda x: base - total(x),
            support=support,
            breakpoints=breakpoints,
            noise=(2 * ROUNDING * abs(base), 0.0),
            checkable=rate is not None,
        )
        self._rate = rate

    def _log_density(self, x: Floats) -> Floats:
        return log_of(self._rate(x)) - self._total(x) if self._rate else unknown(x)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        if side == UPPER:
            return 0 - self._total(x)
        is_exact = not self.noise[LOWER] and limit <= ROUNDING
        return log_of(self._tail(LOWER, x)) if is_exact else unknown(x)


class _ByIntegral(_ByHazard):
    """The integral of the user's hazard."""

    has_cross_check = True

    def __init__(
        self, total: CumulativeHazard, hazard: Density, support: Window, request: Request
    ) -> None:
        found = [stretch.law.breakpoints for stretch in total.stretches if stretch.law]
        super().__init__(
            total,
            total.rate,
            support=support,
            breakpoints=np.concatenate([hazard.breakpoints, *found]),
            noise=(0.0, total.unfollowed),
            slow_logs=_keeps_turning(total, support[LOWER]),
        )
        self._rate = hazard.function
        self._far_total = _continued(total, hazard, request)

    def _log_density(self, x: Floats) -> Floats:
        return log_of(self._rate(x)) - self._far_total(x)

    def _log_masses(self, x: Floats) -> Floats:
        return no_mass(x)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return -self._far_total(x) if side else unknown(x)


def _keeps_turning(total: CumulativeHazard, start: float) -> bool:
    """Return whether the late hazard is too rough for pieces to follow, as a seasonal one is."""
    if not math.isfinite(total.end - start):
        return False
    rates = total.rate(np.linspace((start + total.end) / 2, total.end, 64, endpoint=False))
    slopes = np.diff(rates)
    signs = np.sign(slopes[np.abs(slopes) > _SLOPE_ERROR * rates[1:]])
    return bool(np.count_nonzero(np.diff(signs)) > _FEW_TURNS)


def _continued(total: CumulativeHazard, hazard: Density, request: Request) -> Function:
    """Return H, which is integrated further when it is asked for. It is NaN where that fails."""
    low, high = hazard.support

    @functools.lru_cache(maxsize=4)
    def up_to(distance: float) -> CumulativeHazard:
        support = (low, min(total.end + distance, high))
        return CumulativeHazard(replace(hazard, support=support), request, enough=_LARGEST_TOTAL)

    def log_rate(x: Floats) -> Floats:
        return log_of(hazard.function(x))

    def far_total(x: Floats) -> Floats:
        values = total(x)
        if not (beyond := np.isinf(values)).any():
            return values
        is_plain = total.end > 0 and not hazard.features.size
        sums = _running_integral(log_rate, total.end, x[beyond]) if is_plain else None
        if sums is not None:
            values[beyond] = total.total + sums
        else:
            distance = np.exp2(np.ceil(np.log2(x[beyond].max() - total.end + abs(total.end))))
            with contextlib.suppress(InversionError):  # the caller warns of a NaN
                values[beyond] = up_to(float(distance))(x[beyond])
        return np.where(np.isinf(values), np.nan, values)

    return far_total


def _by_integral(hazard: Density, window: Window, request: Request) -> Law:
    """A window's upper end ends the integral too, so that its errors are relative to its mass."""
    support = overlap(hazard.support, window)
    total = CumulativeHazard(replace(hazard, support=support), request)
    law: Law = _ByIntegral(total, hazard, support, request)
    if total.survivors and support[1] < hazard.support[1]:
        law = truncate(
            law.replace(support=(support[0], math.inf)), (-math.inf, support[1]), request
        )
    elif total.survivors:
        law = censored(law, request)
    return law.replace(
        error=QUADRATURE_SHARE * request.u_resolution,
        relative_error=QUADRATURE_SHARE * request.tail_resolution,
    )


def _running_integral(log_rate: Function, start: float, x: Floats) -> Floats | None:
    """Return the integral from a positive start to each later x, if the rate is smooth there."""
    grid = np.union1d(x, np.geomspace(start, x.max(), _RUNNING_CELLS)[:-1])
    logs, is_exact = log_masses_between(
        log_rate, 0.0, grid, log_rate(grid), np.arange(grid.size - 1)
    )
    return np.exp(logs).cumsum()[grid.searchsorted(x) - 1] if is_exact.all() else None
