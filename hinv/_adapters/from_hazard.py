"""A law from its hazard h or from its cumulative hazard H. The survival function is exp(-H)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._compose.censoring import censored
from .._compose.truncation import truncate
from .._density.hazard import CumulativeHazard
from .._density.sampled import Cost, Density
from .._errors import InversionError
from .._laws.budget import QUADRATURE_SHARE
from .._laws.callbacks import Callback
from .._laws.floats import ROUNDING, Floats
from .._laws.law import (
    CONSISTENT,
    LOWER,
    Consistency,
    Function,
    Law,
    Request,
    Source,
    Window,
    overlap,
)
from .arguments import Formula
from .functions import points_inside

# The mass before a window is only needed as a weight in a mixture, and only down to here.
_DEEPEST = 1e-300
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
    whole = Density(rate, False, support, breakpoints, cost)
    # Those alive at the window's start have the same hazard, so the law is made from there on.
    start = overlap(support, window)[LOWER]
    law = _by_integral(replace(whole, support=(start, support[1])), window, request)
    if start > support[LOWER]:
        deep = replace(request, tail_limits=(0.5, _DEEPEST))
        before = CumulativeHazard(replace(whole, support=(support[LOWER], start)), deep).total
        law = law.derive(log_mass=law.provenance.log_mass - before)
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
    return _of_total(
        lambda x: total(x) - base,
        rate,
        logsf=lambda x: base - total(x),
        support=support,
        breakpoints=marks,
        noise=(2 * ROUNDING * abs(base), 0.0),
        checkable=rate is not None,
    )


def _by_integral(hazard: Density, window: Window, request: Request) -> Law:
    """A window's upper end ends the integral too, so that its errors are relative to its mass."""
    support = overlap(hazard.support, window)
    total = CumulativeHazard(replace(hazard, support=support), request)
    laws = [stretch.law for stretch in total.stretches if stretch.law]
    law = _of_total(
        total,
        total.rate,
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
