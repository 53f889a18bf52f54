"""Join a library's CDF in the bulk to the integral of its density in the tails.

Approximations of a CDF fail in the tails first. A density that is too noisy for the bulk still
serves there, because its noise is relative to a small mass.
"""

from dataclasses import replace

import numpy as np

from .._density.density import density_law
from .._density.sampled import Density
from .._errors import Refusal
from .._laws.budget import EXCHANGE_SHARE
from .._laws.floats import Floats
from .._laws.law import LOWER, UPPER, Law, Request, Source
from .._laws.search import point_at

# How far a tail's mass stays under the most that the density allows. More is quicker to integrate.
_HEADROOM = 2.0
# The most mass that a tail may take. Further in, the density's fault may be anywhere.
_LARGEST_TAIL = 0.01


def with_tails_from_density(law: Law, densities: list[Density], request: Request) -> Law:
    """Return the spliced law. The rougher the density is, the less of each tail it takes."""
    share, level = EXCHANGE_SHARE * request.u_resolution, _LARGEST_TAIL
    try:
        density_law(densities[0], request)
    except Refusal as refusal:
        level = min(share / _HEADROOM / (refusal.attainable or share), level)
        if level < request.u_resolution:
            raise
    joints, masses, tails = [], [], []
    for side in (LOWER, UPPER):
        joint, mass = point_at(law, side, level)
        window = (joint, law.support[UPPER]) if side else (law.support[LOWER], joint)
        limit = min(request.tail_limits[side] / mass, 0.5) if mass else 0.5
        asked = replace(request, u_resolution=min(share / level, 0.01), tail_limits=(limit, limit))
        if not (0 < mass <= level and window[0] < window[1]):
            raise Refusal(f"The CDF has no tail near {level:.0e} for the density to take over.")
        tails.append(density_law(replace(densities[-1], support=window), asked))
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

    return law.derive(
        cdf=lambda x: tail(LOWER, x),
        sf=lambda x: tail(UPPER, x),
        own_log_tail=None,
        breakpoints=np.concatenate([law.structure.breakpoints, joints]),
        noise=(
            masses[LOWER] * tails[LOWER].provenance.noise[LOWER],
            masses[UPPER] * tails[UPPER].provenance.noise[UPPER],
        ),
        source=Source.SPLICED,
    )
