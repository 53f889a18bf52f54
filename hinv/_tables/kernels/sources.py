"""The streams that a kernel reads in place of an array of points: the reference for c/sources.c."""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats
from .compiled import extension


class Pcg64(NamedTuple):
    """NumPy's default stream from a state on. Only the compiled kernel makes it."""

    state_high: int
    state_low: int
    increment_high: int
    increment_low: int


class Sobol(NamedTuple):
    """The shift and then each digit's direction numbers, d of each, as the bits of floats."""

    numbers: Floats
    d: int


def is_generator(points: Any) -> bool:
    """Say whether these are a stream that can only be read in order. A subclass is none."""
    return type(points) in (np.random.Generator, np.random.RandomState)


def is_source(points: Any) -> bool:
    """Say whether these are a stream, and no array."""
    return isinstance(points, tuple) or is_generator(points)


def uniforms(backend: str, source: Any, at: int, u: Floats) -> Floats:
    """Fill a contiguous array with a source's uniforms from a place on, and return it."""
    if backend != "numpy":
        return extension.uniforms(backend, source, at, u)
    if is_generator(source):
        u[...] = source.random(u.shape)
        return u
    shift, *directions = source.numbers.view(np.uint64)
    index, k = np.divmod(np.arange(at, at + u.size), source.d)
    gray = (index ^ (index >> 1)).astype(np.uint64)
    bits = shift[k]
    for digit, row in enumerate(directions):
        bits ^= row[k] * (gray >> digit & 1)
    u.flat[:] = bits.view(np.float64) - 1
    return u
