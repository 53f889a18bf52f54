"""Fixed rules of quadrature and of interpolation, on many cells at once."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .floats import Floats, Function


class Rule(NamedTuple):
    """Nodes from 0 to 1, as a column, and weights that sum to 1."""

    nodes: Floats
    weights: Floats

    def integrals(self, function: Function, a: Floats | float, b: Floats) -> Floats:
        """Return the integral from each a to its b."""
        x = a + self.nodes * (b - a)
        return (self.weights @ function(x.ravel()).reshape(x.shape)) * (b - a)


def gauss(points: int) -> Rule:
    """Return Gauss and Legendre's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return Rule((1 + nodes[:, None]) / 2, weights / 2)


def series_through(places: Floats, values: Floats) -> Floats:
    """Return a Chebyshev series for each column of values, at its own places from -1 to 1."""
    basis = chebyshev.chebvander(places.T, len(places) - 1)
    return np.asarray(np.linalg.solve(basis, values.T[..., None])[..., 0].T, np.float64)
