"""Turn what the user offers as a reference into a law on the table's domain."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._build.builder import Builder, Built
from .._build.options import Options
from .._errors import log_failure
from .._inputs.adapt import standard_form
from .._inputs.from_mpmath import mpmath_law, raised_precision
from .._inputs.functions import law_from_functions
from .._laws.base import Consistency, Law
from .._laws.consistency import checked
from .._laws.request import Request
from .._numerics.floats import EMPTY, LOWER, ROUNDING, UPPER, Floats, Window, ulp
from .._tables.spline import Spline

_LAW_METHODS = ("cdf", "sf", "pdf", "logpdf", "pmf", "logpmf", "ppf", "log_prob", "computeCDF")
# The tail probabilities between which the steps of a difference show, and the probes there.
_STEPS_SHOW = (2.0**-56, 2.0**-40)
_PROBES = 128
# A grid takes this many levels to show, each this close to it, and no more steps from the last.
_LEAST_LEVELS = 8
_OFF_GRID = 1e-6
_MOST_STEPS = 1e4
# A coarser grid is not the rounding of float64 near 1, but the reference's own shape.
_COARSEST_STEP = 64 * ROUNDING
# The floats by which sums of the same values may differ, in another order.
_SAME_ATOM = 16


def reference_law(reference: Any, table: Spline, domain: Window) -> Law:
    """Return the law to measure against. A plain function is taken as a CDF."""
    request = Request(
        u_resolution=table.u_resolution,
        tail_resolution=table.tail_resolution,
        tail_limits=table.tail_limits,
    )
    if not callable(reference) or any(hasattr(reference, name) for name in _LAW_METHODS):
        return _of_object(reference, domain, request, table)
    # The function is called on the table's support. Where a domain cut that, it is conditioned.
    low = table.support[0] if math.isinf(domain[0]) else -math.inf
    high = table.support[1] if math.isinf(domain[1]) else math.inf
    if _computes_in_mpmath(reference, table):
        return mpmath_law(reference, None, (low, high), EMPTY, table.support, request)
    law = law_from_functions({"cdf": reference}, (low, high), table.support, request)
    return _with_its_rounding(law, table)


def _of_object(reference: Any, domain: Window, request: Request, table: Spline) -> Law:
    def on_the_knots(law: Law) -> Built:
        return Built(checked(law, table.knots, request), table)

    options = replace(Options.of(), domain=domain, request=request)
    law = Builder(reference, options).best(on_the_knots).law
    if table.float_limited and (form := standard_form(reference)):
        law = law.replace(loc_scale=form[1])
    return _with_its_rounding(law, table)


def _with_its_rounding(law: Law, table: Spline) -> Law:
    """Return the law with the noise of a tail that is computed as a difference, as 1 - exp(-x)."""
    noise = list(law.noise)
    for side in () if law.slow else (LOWER, UPPER):
        v = np.geomspace(max(table.tail_limits[side], _STEPS_SHOW[0]), _STEPS_SHOW[1], _PROBES)
        noise[side] = max(noise[side], quantum(law.tail_anywhere(side, table.quantiles(side, v))))
    return law.replace(noise=(noise[LOWER], noise[UPPER]))


def quantum(values: Floats) -> float:
    """Return the rounding of small values that all lie on one grid, up to a factor, or else 0."""
    levels = np.unique(values[np.abs(values) < 2 * _STEPS_SHOW[1]])
    if levels.size < _LEAST_LEVELS:
        return 0.0
    gaps = np.diff(levels)
    step = gaps.min()
    steps = gaps[gaps < _MOST_STEPS * step] / step
    on_grid = steps.size >= _LEAST_LEVELS and np.abs(steps - np.rint(steps)).max() < _OFF_GRID
    return float(max(step, ROUNDING)) if on_grid and step < _COARSEST_STEP else 0.0


def _computes_in_mpmath(function: Callable[[Any], Any], table: Spline) -> bool:
    with raised_precision(128) as mpmath:
        for x in table.quantiles(LOWER, np.array([0.5, 0.1, 0.9])).tolist():
            try:
                value = function(mpmath.mpf(x))
            except Exception:  # it takes only floats. A real fault shows when it gets those
                log_failure("A call of the reference in mpmath")
                return False
            if isinstance(value, (mpmath.mpf, mpmath.mpc)):
                return True
    return False


def compared(law: Law, second: Law, x: Floats) -> Law:
    """Return the law, with a discrepancy if a coarser computation contradicts it at these x."""
    x = x[np.isfinite(x)]
    # Either may have an atom a few floats from the other's.
    below, above = second.tail_anywhere(LOWER, x + _SAME_ATOM * ulp(x) * np.array([[-1], [1]]))
    own = law.tail_anywhere(LOWER, x)
    gaps = np.maximum(below - own, own - above)
    if (gap := float(gaps.max())) <= 2 * (law.error + second.error):
        return law
    message = f"The second computation differs by {gap:.1e} at x = {x[gaps.argmax()]:.6g}."
    return law.replace(consistency=Consistency(message, gap, library=True))
