"""Piecewise polynomials in x, which a set-up evaluates often: the reference for c/series.c."""

from typing import Any

import numpy as np

from ..._numerics.floats import Floats


def evaluate_pieces(_: Any, edges: Floats, powers: Floats, pieces: Floats, x: Floats) -> int:
    """Replace each distance past its piece's start by the piece's value there.

    `powers` has a row for each power of s, which runs from -1 to 1 across a piece.
    """
    piece = pieces.astype(np.intp)
    powers = powers.reshape(-1, edges.size - 1)
    s = x / (edges[piece + 1] - edges[piece]) * 2 - 1
    values = powers[-1][piece]
    for coefficients in powers[-2::-1]:
        values *= s
        values += coefficients[piece]
    x[:] = values
    return 0
