"""Join a library's CDF in the bulk to the integral of its density in the tails.

Approximations of a CDF fail in the tails first. A density that is too noisy for the bulk still
serves there, because its noise is relative to a small mass.
"""

import math
from dataclasses import replace

import numpy as np

from .._density.density import density_law
from .._density.sampled import Density
from .._errors import Refusal
from .._laws.floats import LARGEST, Floats, between
from .._laws.law import LOWER, UPPER, Law, Request

# The share of the resolution that a tail's integral may cost, and how far under the density's
# limit it stays, so that the quadrature is quick.
_TAIL_SHARE, _HEADROOM = 0.25, 2.0
# The most mass that a tail may take. Further in, the density's fault may be anywhere.
_LARGEST_TAIL = 0.01
_GRID = np.linspace(0, 1, 33)
# Each look narrows the search 32-fold, and this many cross all floats.
_MOST_LOOKS = 14


def with_tails_from_density(
    law: Law, densities: list[Density], refusal: Refusal, request: Request
) -> Law:
    """Return the spliced law. `refusal` is why the density could not serve everywhere."""
    share = _TAIL_SHARE * request.u_resolution
    level = min(share / _HEADROOM / (refusal.attainable or share), _LARGEST_TAIL)
    if level < request.u_resolution or densities[0].slow:
        raise refusal
    joints, masses, tails = [], [], []
    for side in (LOWER, UPPER):
        joint, mass = point_at(law, side, level)
        window = (joint, law.support[UPPER]) if side else (law.support[LOWER], joint)
        limit = min(request.tail_limits[side] / mass, 0.5) if mass else 0.5
        asked = replace(request, u_resolution=min(share / level, 0.01), tail_limits=(limit, limit))
        if not (0 < mass <= level and window[0] < window[1]):
            raise refusal
        try:
            tails.append(density_law(replace(densities[-1], support=window), asked))
        except Refusal:
            raise refusal from None
        joints.append(joint)
        masses.append(mass)

    def tail(side: int, x: Floats) -> Floats:
        beyond = [x < joints[LOWER], x > joints[UPPER]]
        bulk, values = ~(beyond[LOWER] | beyond[UPPER]), np.empty(x.size)
        values[bulk] = law.tail(side, x[bulk])
        for end in (LOWER, UPPER):
            outer = masses[end] * tails[end].tail(end, x[beyond[end]])
            values[beyond[end]] = outer if end == side else 1 - outer
        return values

    return replace(
        law,
        cdf=lambda x: tail(LOWER, x),
        sf=lambda x: tail(UPPER, x),
        breakpoints=np.concatenate([law.breakpoints, joints]),
        noise=(
            masses[LOWER] * tails[LOWER].noise[LOWER],
            masses[UPPER] * tails[UPPER].noise[UPPER],
        ),
        source=f"the CDF, and the density in the last {level:.0e} of each tail",
    )


def point_at(law: Law, side: int, level: float) -> tuple[float, float]:
    """Return an x where the tail's probability is a little under the level, and that value."""
    low, high = np.clip(law.support, -LARGEST / 4, LARGEST / 4)
    zero = np.clip(0.0, low, high)
    x = np.concatenate([between(low, zero, _GRID), between(zero, high, _GRID)])[:: 2 * side - 1]
    v = law.tail(side, x)
    for _ in range(_MOST_LOOKS):
        past = int(((v <= level) & np.logical_or.accumulate(v > level)).argmax())
        if not past or v[past] > level / 2:
            break
        x = between(x[past - 1], x[past], _GRID)
        v = law.tail(side, x)
    return float(x[past]), float(v[past]) if past else math.nan
