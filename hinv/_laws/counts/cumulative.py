"""Choose the cumulative probabilities of a law on the integers: its own, or sums of its masses."""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.accuracy import EXCHANGE_SHARE, NOISE_MARGIN
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, all_inside, roughness
from ..base import CONSISTENT, Consistency
from ..consistency import disagreement
from ..request import Request

# Sums are taken to be off by up to this many standard deviations of their noise. It is so many
# because the rounding of neighbouring masses is not independent.
_DEVIATIONS = 8.0
# Noise is read from differences of these orders, among this many masses at least. It keeps its
# size from one order to the next, where a smooth shape shrinks.
_ORDERS = (8, 12)
_LEAST_MASSES = 24
_NOISE_KEPT = 0.5
# Rougher than this is no rounding, but the law's own shape.
_ROUGHEST = 1e-3


class Cumulative(NamedTuple):
    """The mass up to and including each of some integers, and the mass beyond it."""

    below: Floats
    above: Floats

    def promised(self, request: Request) -> Floats:
        """Return the error that the promise allows in the smaller tail."""
        side = np.where(self.above < self.below, UPPER, LOWER)
        return request.allowed(side, np.minimum(*self))

    def gap_to(self, other: "Cumulative") -> Floats:
        """Return how far other values are off in the smaller tail. NaN is as far as can be."""
        below, above = np.abs(np.array(other) - self)
        return np.nan_to_num(np.where(self.above < self.below, above, below), nan=1.0)


def mass_noise(logs: Floats) -> float:
    """Return the relative rounding noise in the logs of consecutive masses, or 0 if none shows."""
    if logs.size < _LEAST_MASSES or not all_inside(logs):
        return 0.0
    coarse, fine = (float(roughness(logs, order)) for order in _ORDERS)
    return fine if _NOISE_KEPT * coarse < fine < _ROUGHEST else 0.0


def reconcile(
    x: Floats,
    sums: Cumulative,
    noise: Floats,
    own: Cumulative | None,
    library: bool,
    request: Request,
) -> tuple[Cumulative, Consistency]:
    """Return the probabilities to use at the values x. `noise` is the sums' deviation.

    The law's own ones are kept wherever the sums do not contradict them, so that ppf(cdf(k)) is
    k to the bit. Where they do, a user's CDF still stands, and a library's gives way.
    """
    upper = sums.above < sums.below
    v = np.minimum(*sums)
    promised = sums.promised(request)
    if own is None:
        worst = (noise / promised).argmax()
        too_rough = library and noise[worst] > promised[worst]
        return sums, _rough(x[worst], noise[worst], int(upper[worst])) if too_rough else CONSISTENT
    unsure = _DEVIATIONS * noise
    slack = EXCHANGE_SHARE * promised + unsure + NOISE_MARGIN * ROUNDING * v
    gap = sums.gap_to(own)
    # A tail that is 1 minus the rest has lost its digits, and is not wrong for that.
    rounded = gap <= NOISE_MARGIN * ROUNDING
    differs = gap > slack
    in_conflict = differs & ~rounded & ((noise > promised) if library else gap > slack + promised)
    result = CONSISTENT
    if in_conflict.any():
        worst = np.where(in_conflict, gap, 0).argmax()
        signed = math.copysign(v[worst], 1 if upper[worst] else -1)
        result = disagreement("mass function", x[worst], gap[worst], signed, library=library)
    summed = differs & (~in_conflict if library else rounded)
    near = np.where(summed, np.where(upper, *sums[::-1]), np.where(upper, *own[::-1]))
    far = np.where(upper, *own)
    far = np.where(np.abs(far - (1 - near)) <= EXCHANGE_SHARE * request.u_resolution, far, 1 - near)
    below, above = np.where(upper, far, near), np.where(upper, near, far)
    monotone = np.maximum.accumulate(below.clip(0, 1)), np.minimum.accumulate(above.clip(0, 1))
    return Cumulative(*monotone), result


def _rough(x: float, noise: float, side: int) -> Consistency:
    return Consistency(
        f"The mass function is rounded so roughly that its sums are uncertain by {noise:.1e} near "
        f"x = {x:.6g}, and the law has no other CDF.",
        float(noise),
        library=True,
        side=side,
    )
