"""The arithmetic that the kernels of many laws share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.rows import Ask, of_signed, unsigned


def nearer_tail(below: Floats, above: Floats) -> Floats:
    """Return the signed probability, from the masses on both sides of a point."""
    return np.where(below <= 0.5, -np.abs(below), np.minimum(np.abs(above), 0.5))


def mixed_tail(weights: Floats, p: Floats) -> Floats:
    """Return the signed probability of a mixture of two laws, which the first axis runs over."""
    below = (weights * unsigned(p)).sum(axis=0)
    return nearer_tail(below, (weights * of_signed(p, Ask.SF)).sum(axis=0))


def bisect(first: Any, width: Any, is_further: Callable[[Any], Any]) -> Any:
    """Return the last of `width` places from `first` on that is further, or else the first."""
    while np.any(half := width // 2):
        first = first + half * is_further(first + half)
        width = width - half
    return first
