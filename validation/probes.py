"""Check that each kind of row's weighted probes bound its error, wherever a defect lies.

A defect (t - t0)^p on top of a smooth error is interpolated as the row would be. Prints the least
ratio of the weighted error at the probes to the largest error anywhere, which must be 1 or more.
"""

import math
import sys

import numpy as np
from numpy.polynomial import Polynomial

from hinv._build.spline import schemes

T = np.linspace(0, 1, 1001)


def chebyshev(degree):
    return list((1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2)


# A repeated node matches a derivative.
NODES = {
    "LINEAR": [0, 1],
    "CUBIC": [0, 0, 1, 1],
    "CUBIC_BY_DIFFERENCES": chebyshev(3),
    "QUINTIC": [0, 0, 0, 1, 1, 1],
    "QUINTIC_BY_MIDDLE": [0, 0, 0.5, 0.5, 1, 1],
    "QUINTIC_BY_DIFFERENCES": chebyshev(5),
}


def defect(t, place, power, derivative=0):
    factor = math.prod(power - k for k in range(derivative))
    return (t > place) * factor * np.abs(t - place) ** (power - derivative)


def least_ratio(kind, nodes):
    conditions = [(node, nodes[:i].count(node)) for i, node in enumerate(nodes)]
    basis = [Polynomial.basis(j) for j in range(len(nodes))]
    system = [[term.deriv(k)(node) for term in basis] for node, k in conditions]
    points = np.concatenate([schemes.PLACES[:, kind], T])
    smooth = np.prod([points - node for node in nodes], axis=0)
    smooth /= np.abs(smooth).max()
    ratios = []
    for power in (0, 0.25, 0.5, 1, 2):
        for place in np.linspace(0.0013, 0.9987, 400):
            fitted = np.linalg.solve(
                system, [defect(node, place, power, k) for node, k in conditions]
            )
            error = defect(points, place, power) - Polynomial(fitted)(points)
            mixes = np.abs(error / np.abs(error).max() + np.linspace(-3, 3, 61)[:, None] * smooth)
            probed = (mixes[:, : len(schemes.PLACES)] * schemes.WEIGHTS[:, kind]).max(axis=1)
            ratios.append((probed / mixes.max(axis=1)).min())
    return min(ratios)


def main():
    ratios = {name: least_ratio(getattr(schemes, name), nodes) for name, nodes in NODES.items()}
    for name, ratio in ratios.items():
        print(f"{name:24} {ratio:.2f}")
    return bool(min(ratios.values()) < 1)


if __name__ == "__main__":
    sys.exit(main())
