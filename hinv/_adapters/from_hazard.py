"""A law from its hazard h or from its cumulative hazard H. The survival function is exp(-H)."""

import contextlib
import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._compose.censoring import censored
from .._compose.truncation import truncate
from .._density.hazard import CumulativeHazard, closed_at_infinity
from .._density.sampled import Cost, Density
from .._errors import InversionError
from .._laws.budget import QUADRATURE_SHARE
from .._laws.callbacks import Callback
from .._laws.floats import ROUNDING, Floats
from .._laws.law import (
    CONSISTENT,
    LOWER,
    UPPER,
    Consistency,
    Function,
    Law,
    MasslessError,
    Request,
    Source,
    Window,
    overlap,
)
from .._laws.logs import log_of, no_mass
from .arguments import Formula
from .functions import points_inside

# The mass before a window is only needed as a weight in a mixture, and only down to here.
_DEEPEST = 1e-300
# A far log is integrated up to this. Each doubling on the way takes some milliseconds.
_LARGEST_TOTAL = 1e100
# The step of a central difference, over the spread of its points, and the error that it leaves.
_SLOPE_STEP, _SLOPE_ERROR = 1e-5, 1e-6


def hazard_law(
    hazard: Formula | None,
    cumulative: Formula | None,
    support: Window,
    breakpoints: Floats,
    window: Window,
    request: Request,
) -> Law:
    """Use `cumulative` if there is one, and check it against `hazard`. Else integrate that."""
    rate = hazard and Callback("hazard", hazard)
    if cumulative:
        total = Callback("cumulative", cumulative)
        law = _by_cumulative(total, rate, support, breakpoints)
        law = law.derive(consistency=_same_scale(total, rate, support)) if rate else law
        return truncate(censored(law, request), window, request)
    assert isinstance(rate, Callback)
    cost = Cost.SCALAR if rate.is_scalar(points_inside(support)) else Cost.CHEAP
    whole = closed_at_infinity(Density(rate, False, support, breakpoints, cost), request)
    low, high = whole.support
    # Those alive at the window's start have the same hazard, so the law is made from there on.
    start = overlap(whole.support, window)[LOWER]
    law = _by_integral(replace(whole, support=(start, high)), window, request)
    if start > low:
        deep = replace(request, tail_limits=(0.5, _DEEPEST))
        before = CumulativeHazard(replace(whole, support=(low, start)), deep)
        if start == high and not before.survivors:
            raise MasslessError(window, "nobody survives to there", before.unfollowed)
        law = law.derive(log_mass=law.provenance.log_mass - before.total)
    return law


def _same_scale(total: Function, rate: Function, support: Window) -> Consistency:
    """The later check of a density allows for any factor, which a hazard may not have."""
    x = points_inside(support)
    step = np.ptp(x) * _SLOPE_STEP
    ratios = (total(x + step) - total(x - step)) / (2 * step * rate(x))
    if not (np.ptp(ratios) < _SLOPE_ERROR and abs(ratios[0] - 1) > 4 * _SLOPE_ERROR):
        return CONSISTENT
    return Consistency(
        f"The slope of `cumulative` is {ratios[0]:.4g} times `hazard`, as at x = {x[0]:.6g}. The "
        "table follows `cumulative`. Check the constants of both."
    )


def _of_total(total: Function, rate: Function | None, **fields: Any) -> Law:
    return Law.of(
        cdf=lambda x: 0 - np.expm1(-total(x)),
        sf=lambda x: np.exp(-total(x)),
        pdf=rate and (lambda x: np.where((sf := np.exp(-total(x))) > 0, rate(x) * sf, 0)),
        source=Source.HAZARD,
        **fields,
    )


def _by_cumulative(total: Function, rate: Function | None, support: Window, marks: Floats) -> Law:
    low = support[LOWER]
    base = float(np.nan_to_num(total(np.array([low]))[0], neginf=-np.inf)) if low > -math.inf else 0
    if not abs(base) < 1e300:
        raise InversionError(
            f"`cumulative` is {base:g} at x = {low:g}, where the support starts. It must be finite "
            "there. Start the `support` later."
        )

    def own_log_tail(side: int, x: Floats, limit: float) -> Floats:
        if side == UPPER:
            return base - total(x)
        is_exact = not base and limit <= ROUNDING
        return log_of(-np.expm1(-total(x))) if is_exact else np.full(x.size, np.nan)

    return _of_total(
        lambda x: total(x) - base,
        rate,
        logsf=lambda x: base - total(x),
        own_logpdf=rate and (lambda x: log_of(rate(x)) + base - total(x)),
        own_log_tail=own_log_tail,
        support=support,
        breakpoints=marks,
        noise=(2 * ROUNDING * abs(base), 0.0),
        checkable=rate is not None,
    )


def _continued(total: CumulativeHazard, hazard: Density, request: Request) -> Function:
    """Return H, which is integrated further when it is asked for. It is NaN where that fails."""
    low, high = hazard.support

    @functools.lru_cache(maxsize=4)
    def up_to(distance: float) -> CumulativeHazard:
        support = (low, min(total.end + distance, high))
        return CumulativeHazard(replace(hazard, support=support), request, enough=_LARGEST_TOTAL)

    def far_total(x: Floats) -> Floats:
        values = total(x)
        if (beyond := np.isinf(values)).any():
            distance = np.exp2(np.ceil(np.log2(x[beyond].max() - total.end + abs(total.end))))
            with contextlib.suppress(InversionError):  # the caller warns of a NaN
                values[beyond] = up_to(float(distance))(x[beyond])
        return np.where(np.isinf(values), np.nan, values)

    return far_total


def _by_integral(hazard: Density, window: Window, request: Request) -> Law:
    """A window's upper end ends the integral too, so that its errors are relative to its mass."""
    support = overlap(hazard.support, window)
    total = CumulativeHazard(replace(hazard, support=support), request)
    laws = [stretch.law for stretch in total.stretches if stretch.law]
    far_total = _continued(total, hazard, request)
    law = _of_total(
        total,
        total.rate,
        own_logpdf=lambda x: log_of(hazard.function(x)) - far_total(x),
        own_logpmf=no_mass,
        own_log_tail=lambda side, x, _: -far_total(x) if side else np.full(x.size, np.nan),
        support=support,
        breakpoints=np.concatenate([hazard.breakpoints, *(a.structure.breakpoints for a in laws)]),
        noise=(0.0, total.unfollowed),
        has_cross_check=True,
    )
    if total.survivors and support[1] < hazard.support[1]:
        law = truncate(law.derive(support=(support[0], math.inf)), (-math.inf, support[1]), request)
    elif total.survivors:
        law = censored(law, request)
    return law.derive(
        error=QUADRATURE_SHARE * request.u_resolution,
        relative_error=QUADRATURE_SHARE * request.tail_resolution,
    )
