"""The formula of Gil-Pelaez by plain quadrature at single points, as a check on the fitted route.

The trapezoidal rule runs over a variable in which t grows geometrically from 0, and then evenly.
A smooth filter ends the integral. That changes nothing where the integrand is a steady
oscillation, so no point needs to know how the function ends.
"""

import math

import numpy as np

from ..._laws.base import CONSISTENT, Consistency, Verdict
from ..._laws.densities.panels import Panels
from ..._numerics.accuracy import NOISE_MARGIN
from ..._numerics.floats import Floats, ulp
from .decay import Decay

# The filter falls around this many radians, over this many. It then leaks exp(-36).
_FILTER_AT = 72.0
_FILTER_WIDTH = 12.0
# The first step in the log of t, and the even step in radians.
_LOG_STEP = 1 / 8
_EVEN_STEP = 1.5
# The rule starts this many e-folds under the function's own scale, which serves any heavy tail.
_DEPTH = 110.0
# The points of a check, and how often each may double its nodes. Fewer if each node costs a call.
_POINTS = {False: 96, True: 8}
_DOUBLINGS = {False: 6, True: 3}


def _cdf(decay: Decay, x: float, distance: float, doublings: int) -> float:
    """Return the CDF without any atom. `distance` is from x to where the phase stands still."""
    from scipy import special

    more = 2**doublings
    step = _LOG_STEP / more
    frequency = max(distance, _FILTER_AT / decay.reach[1])
    scale = _EVEN_STEP / step
    first = min(math.log(decay.width * frequency / scale), 0) - _DEPTH
    last = (_FILTER_AT * more + 6 * _FILTER_WIDTH) / scale
    tau = step * np.arange(math.floor(first / step), math.ceil(math.log(math.expm1(last)) / step))
    radians = scale * np.logaddexp(0, tau)
    weights = step * scale * special.expit(tau) / radians
    weights *= special.erfc((radians - _FILTER_AT * more) / _FILTER_WIDTH) / 2
    t = radians / frequency
    t = t[t <= decay.reach[1]]
    integrand = (decay.rest(t) * np.exp(-1j * t * (x - decay.centre))).imag
    return (1 - decay.atom) / 2 - float(weights[: t.size] @ integrand) / math.pi


def checked_by_quadrature(
    decay: Decay, panels: Panels, centre: float, allowed: float, is_scalar: bool
) -> Consistency:
    """Compare the panels with the quadrature, at points in both tails and between them."""
    places = np.linspace(0, panels.masses.size - 1, _POINTS[is_scalar]).astype(int)
    x: Floats = np.unique(panels.edges[places] + np.diff(panels.edges)[places] / math.e)
    x = x[np.abs(x - centre) * decay.reach[1] > (_FILTER_AT if decay.power else 0)]
    x = x[NOISE_MARGIN * ulp(x) * panels.pdf(x) < allowed]  # elsewhere a float holds too much
    gaps = {}
    for point, fitted in zip(x.tolist(), (1 - decay.atom) * panels.cdf(x), strict=True):
        before = math.nan
        for doublings in range(_DOUBLINGS[is_scalar]):
            found = _cdf(decay, point, abs(point - centre), doublings)
            if abs(found - before) < allowed / NOISE_MARGIN:
                gaps[point] = abs(found - fitted)
                # A narrow feature far out may show only with more nodes, so a gap must last.
                if gaps[point] <= allowed:
                    break
            else:
                gaps.pop(point, None)
            before = found
    if 2 * len(gaps) <= x.size:
        message = f"A direct quadrature of `cf` settled at only {len(gaps)} of {x.size} points."
        return Consistency(message, verdict=Verdict.UNCHECKED)
    worst = max(gaps, key=gaps.__getitem__)
    if gaps[worst] <= allowed:
        return CONSISTENT
    message = f"A direct quadrature of `cf` differs by {gaps[worst]:.1e} at x = {worst:.6g}."
    return Consistency(message, gaps[worst], library=True)
