"""The kinds of polynomial that a row can be, and where each is probed.

Each kind has its own probes, with weights. They were found by a numerical search, so that the
largest weighted error at the probes bounds the largest error anywhere in the row, both for a
smooth law and with a step, a kink, a jump in curvature or a square-root cusp at any place in the
row. `validation/probes.py` checks that bound. Weights stop at 3.5, because they multiply noise too.
"""

import numpy as np

LINEAR, CUBIC, CUBIC_BY_DIFFERENCES, QUINTIC, QUINTIC_BY_MIDDLE, QUINTIC_BY_DIFFERENCES = range(6)

# The probes t <= 1/2 and their weights. The others are their mirror images.
_HALF_PROBES = (
    {0.079: 3.5, 0.267: 2.3, 0.392: 1.9},
    {0.110: 3.5, 0.226: 3.45, 0.384: 1.87, 0.5: 1.68},
    {0.037: 3.5, 0.090: 3.5, 0.151: 3.5, 0.387: 2.8, 0.5: 2.15},
    {0.156: 3.5, 0.276: 3.3, 0.407: 1.9, 0.5: 1.7},
    {0.071: 3.5, 0.155: 2.55, 0.234: 2.3, 0.332: 3.5},
    {0.015: 3.5, 0.038: 3.5, 0.172: 3.25, 0.256: 3.1, 0.424: 3.2, 0.5: 2.25},
)
_PROBES = [half | {1 - t: weight for t, weight in half.items()} for half in _HALF_PROBES]

DEGREES = np.array([1, 3, 3, 5, 5, 5])
PROBE_COUNTS = np.array([len(probes) for probes in _PROBES])
# One column a kind. A kind with fewer probes repeats them.
PLACES = np.array([np.resize(list(probes), PROBE_COUNTS.max()) for probes in _PROBES]).T
WEIGHTS = np.array([np.resize([*probes.values()], PROBE_COUNTS.max()) for probes in _PROBES]).T
