"""Normal scores of tail probabilities."""

import numpy as np

from .._numerics.floats import Floats


def tail_of(z: Floats) -> Floats:
    """Return the probability of the tail beyond each score."""
    from scipy import special

    return special.ndtr(-np.abs(z))


def score_of(v: Floats | float) -> Floats:
    """Return the score, 0 or more, of a tail's probability."""
    from scipy import special

    return -special.ndtri(v)
