"""The kinds of polynomial that a row can be, and where each is probed.

Each kind has its own probes, with weights. They were found by a numerical search, so that the
largest weighted error at the probes bounds the largest error anywhere in the row, both for a
smooth law and with a step, a kink, a jump in curvature or a cusp at any place in the
row. `validation/probes.py` checks that bound. Weights stay near 4 at most: they multiply noise.
"""

import numpy as np

from ..._numerics.floats import Floats

LINEAR, CUBIC, CUBIC_BY_DIFFERENCES, QUINTIC, QUINTIC_BY_MIDDLE, QUINTIC_BY_DIFFERENCES = range(6)

# The probes t <= 1/2 and their weights. The others are their mirror images.
_HALF_PROBES = (
    {0.075: 4.24, 0.205: 2.42, 0.308: 1.85, 0.39: 1.65, 0.5: 1.58},
    {0.089: 4.36, 0.202: 4.36, 0.316: 2.42, 0.417: 1.91, 0.5: 1.81},
    {0.024: 4.28, 0.068: 3.52, 0.148: 3.57, 0.316: 4.28, 0.404: 2.16, 0.44: 1.9, 0.5: 1.78},
    {0.147: 4.4, 0.266: 3.81, 0.356: 2.35, 0.434: 1.92, 0.5: 1.82},
    {0.047: 4.2, 0.106: 4.12, 0.166: 2.69, 0.24: 2.55, 0.351: 4.2},
    {0.015: 4.0, 0.044: 4.0, 0.173: 3.86, 0.252: 3.59, 0.297: 4.0, 0.428: 3.59, 0.5: 2.66},
)
_PROBES = [half | {1 - t: weight for t, weight in half.items()} for half in _HALF_PROBES]

DEGREES = np.array([1, 3, 3, 5, 5, 5])
PROBE_COUNTS = np.array([len(probes) for probes in _PROBES])
# One column a kind. A kind with fewer probes repeats them.
PLACES = np.array([np.resize(list(probes), PROBE_COUNTS.max()) for probes in _PROBES]).T
WEIGHTS = np.array([np.resize([*probes.values()], PROBE_COUNTS.max()) for probes in _PROBES]).T


def probes_of(kind: int) -> tuple[Floats, Floats]:
    """Return the places and the weights of one kind, as columns."""
    own = np.s_[: len(_PROBES[kind]), kind, None]
    return PLACES[own], WEIGHTS[own]
