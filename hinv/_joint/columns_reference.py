"""Points with several coordinates: the reference for c/columns.c, and for a routine of scores."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._numerics.floats import Floats
from .._tables.kernels.compiled import extension
from .._tables.kernels.loops import Reference
from .._tables.kernels.rows import Ask, Flag, Mode, signed

# Takes the kernels, u, x and a mode. Both arrays have a last axis of coordinates, and x may be u.
# A kernel is a spline or the level of a histogram. With None, a column is checked and copied.
# Splines alone may also be asked for their CDFs.
MapColumns = Callable[[tuple[Any, ...], Floats, Floats, int], int]


def column_mapper(kernels: Sequence[Any]) -> MapColumns:
    """Return the function that maps points through these kernels."""
    is_compiled = extension and not any(isinstance(kernel, Reference) for kernel in kernels)
    return extension.map_columns if is_compiled else _map_columns


@np.errstate(all="ignore")
def _map_columns(kernels: tuple[Any, ...], u: Floats, x: Floats, mode: int) -> int:
    """A histogram's cell in one column is its row in the next. Its first level has one row."""
    u, x = np.atleast_2d(u, x)
    rows = np.zeros(len(u))
    flags = 0
    for kernel, points, values in zip(kernels, u.T, x.T, strict=True):
        size = np.abs(points) if mode == Mode.SIGNED else points
        is_valid = (size >= 0) & (size <= 1)
        flags |= 0 if mode >= Ask.CDF or is_valid.all() else Flag.INVALID
        if kernel is None:
            values[:] = points
        elif hasattr(kernel, "map_cells"):
            p = np.where(is_valid, signed(points, mode), -0.5)
            values[:], rows = kernel.map_cells(p, rows.clip(0, kernel.facts.ranges[0][1]))
        else:
            flags |= kernel.fill(mode, values, None, points)
    return flags


def mix(_: Any, factor: Floats, z: Floats) -> int:
    """Multiply the rows of z by a lower triangle, with each sum in the order of its columns."""
    mixed = factor[:, :1] * z[0]
    for k in range(1, len(factor)):
        mixed[k:] += factor[k:, k, None] * z[k]
    z[...] = mixed
    return 0


def fold(_: Any, numbers: Floats, z: Floats) -> int:
    """Clip the size of each z, shift it and scale it, in place and keeping the sign."""
    largest, shift, scale = numbers
    np.copysign((np.minimum(np.abs(z), largest) + shift) * scale, z, out=z)
    return 0
