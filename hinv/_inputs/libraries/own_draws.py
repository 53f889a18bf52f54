"""Check a law that was made from `log_prob` against what its library draws.

A `log_prob` does not say which of its values are masses and which are densities, and a declared
support may be wrong. Draws show both.
"""

import math

import numpy as np

from ..._errors import InversionError
from ..._laws.base import Law
from ..._numerics.floats import LOWER, Floats, Window, ulp

DRAWS = 20_000
# Chance exceeds this Kolmogorov distance, over the root of the count, once in 1e11 times.
_KOLMOGOROV_LIMIT = 3.6
# A value is an atom if it is drawn this often, and ten times as often as the law allows.
_LEAST_TIES = 3
# Samplers clamp their draws a few floats inside the support, and above the subnormal numbers.
_CLAMPED_FLOATS, _CLAMPED_SIZE = 4, 1e-307
# Libraries round their weights to float32, and approximate some normalising constants as roughly.
_TOTAL_TOLERANCE = 1e-5
_REMEDY = (
    "Build the law from its parts with Distribution.mixture or Distribution.transform, which keep "
    "atoms and supports, or give its density and `support` to hinv.Distribution."
)


def check_draws(law: Law, draws: Floats, window: Window, name: str) -> None:
    """Refuse a law that the draws contradict."""
    draws = draws[(draws >= window[0]) & (draws <= window[1]) & np.isfinite(draws)]
    if not draws.size:
        return
    values, counts = np.unique(draws, return_counts=True)
    reach = _CLAMPED_FLOATS * ulp(values) + _CLAMPED_SIZE
    before, after = law.tail_anywhere(LOWER, np.array([values - reach, values + reach]))

    ties = counts - 10 * draws.size * (after - before)
    if not law.discrete and ties.max() >= _LEAST_TIES:
        worst = ties.argmax()
        raise InversionError(
            f"This {name} drew the value {values[worst]:g} in {counts[worst]} of {draws.size} "
            f"draws, but its `log_prob` is declared to be a density, with no atom there. {_REMEDY}"
        )
    share_up_to = counts.cumsum() / draws.size
    share_below = share_up_to - counts / draws.size
    distances = np.maximum(share_up_to - after, before - share_below)
    if distances.max() > _KOLMOGOROV_LIMIT / math.sqrt(draws.size):
        worst = distances.argmax()
        raise InversionError(
            f"This {name} does not draw what its `log_prob` says: P(X <= {values[worst]:g}) is "
            f"{share_up_to[worst]:.3f} by its draws, and {after[worst]:.3f} by that. {_REMEDY}"
        )


def check_total(law: Law, name: str) -> None:
    """Refuse a density that should be normalised and is not, as where a light atom is hidden."""
    if abs(law.log_mass) > _TOTAL_TOLERANCE:
        raise InversionError(
            f"The `log_prob` of this {name} integrates to {np.exp(law.log_mass):.6g} "
            f"and not to 1. So it has an atom, or mass that was not found. {_REMEDY}"
        )
