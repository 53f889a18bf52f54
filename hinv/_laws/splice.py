"""Join a library's CDF in the bulk to the integral of its density in the tails.

Approximations of a CDF fail in the tails first. A density that is too noisy for the bulk still
serves there, because its noise is relative to a small mass.
"""

from dataclasses import replace

import numpy as np

from .._errors import Refusal
from .._numerics.accuracy import EXCHANGE_SHARE
from .._numerics.floats import LOWER, UPPER, Floats
from .base import Law, Modified, unknown
from .densities.density import density_law
from .densities.sampled import Density
from .request import Request

# How far a tail's mass stays under the most that the density allows. More is quicker to integrate.
_HEADROOM = 2.0
# The most mass that a tail may take. Further in, the density's fault may be anywhere.
_LARGEST_TAIL = 0.01


def with_tails_from_density(law: Law, densities: list[Density], request: Request) -> Law:
    """Return the spliced law. The rougher the density is, the less of each tail it takes."""
    share = EXCHANGE_SHARE * request.u_resolution
    level = _LARGEST_TAIL
    try:
        density_law(densities[0], request)
    except Refusal as refusal:
        level = min(share / _HEADROOM / (refusal.attainable or share), level)
        if level < request.u_resolution:
            raise
    joints = []
    masses = []
    tails: list[Law] = []
    for side in (LOWER, UPPER):
        joint, mass = law.point_at(side, level)
        window = (joint, law.support[UPPER]) if side else (law.support[LOWER], joint)
        limit = min(request.tail_limits[side] / mass, 0.5) if mass else 0.5
        asked = request.but(u_resolution=min(share / level, 0.01), tail_limits=(limit, limit))
        if not (0 < mass <= level and window[0] < window[1]):
            raise Refusal(f"The CDF has no tail near {level:.0e} for the density to take over.")
        tails.append(density_law(replace(densities[-1], support=window), asked))
        joints.append(joint)
        masses.append(mass)
    return _Spliced(law, joints, masses, tails)


class _Spliced(Modified):
    """Beyond each joint lies the given mass, with the law of that tail."""

    def __init__(
        self, bulk: Law, joints: list[float], masses: list[float], tails: list[Law]
    ) -> None:
        super().__init__(
            bulk,
            has_sf=True,
            direct=False,
            breakpoints=np.concatenate([bulk.breakpoints, joints]),
            noise=tuple(masses[side] * tails[side].noise[side] for side in (LOWER, UPPER)),
            source="the CDF, and the density in the tails",
        )
        self._joints = joints
        self._masses = masses
        self._tails = tails

    def _tail(self, side: int, x: Floats) -> Floats:
        beyond = [x < self._joints[LOWER], x > self._joints[UPPER]]
        bulk = ~(beyond[LOWER] | beyond[UPPER])
        values = np.empty(x.size)
        values[bulk] = self.inner.tail(side, x[bulk])
        for end in (LOWER, UPPER):
            outer = self._masses[end] * self._tails[end].tail(end, x[beyond[end]])
            values[beyond[end]] = outer if end == side else 1 - outer
        return values

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return unknown(x)
