"""The names in the first release's pickles of a `Distribution`, whose modules have moved."""

import sys

from .._discrete.weights import weights_law
from .._laws.floats import Floats
from .._laws.law import Law, Request, Window
from . import from_mpmath, functions
from .from_components import mixture_candidates
from .from_grid import Cells, grid_law

_mix = mixture_candidates


def _on_atoms(values: Floats, weights: Floats, window: Window, _: Request) -> Law:
    return weights_law(values, weights, window)


def _on_grid(edges: Floats, left: Floats, right: Floats, window: Window, _: Request) -> Law:
    """`left` and `right` are the density at each cell's ends, times its width."""
    sums = left + right
    return grid_law(Cells(edges[:-1], edges[1:], sums / 2, left / sums, right / sums), window)


sys.modules["hinv._laws.distribution"] = sys.modules[__name__]
sys.modules["hinv._laws.functions"] = functions
sys.modules["hinv._laws.from_mpmath"] = from_mpmath
