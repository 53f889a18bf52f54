"""Tell from a tail's last stretch whether an expectation over it exists."""

import numpy as np

from .floats import Floats

# A tail is read at its limit, and at two probabilities that each are this many times larger.
_SPAN = 1000.0
# The largest of them stays under this, or it would lie in the bulk.
_STILL_A_TAIL = 0.1


def last_levels(limit: float) -> Floats:
    """Return the three probabilities at which to read a tail, from its limit inward."""
    span = min(_SPAN, max(_STILL_A_TAIL / limit, 4) ** 0.5)
    return np.minimum(limit * span ** np.arange(3), 0.5)


def divergence(v: Floats, f: Floats, tail_resolution: float) -> Floats:
    """Return inf or -inf where the integral of f over the tail diverges, and else 0.

    The first axis of f runs over the three probabilities. The integral diverges if v |f| does not
    fall outward, and shows no sign of starting to, as it does in a lognormal tail.
    """
    logs = np.log(np.abs(f).T * v).T
    outer, inner = (np.diff(logs, axis=0).T / np.diff(np.log(v))).T
    slack = max(tail_resolution, 1e-9) * (1 + np.abs(outer))
    diverges = ((outer <= slack) & (outer <= inner + slack) & (inner < np.inf)) | np.isinf(f[0])
    return np.where(diverges, np.copysign(np.inf, f[0]), 0.0)
