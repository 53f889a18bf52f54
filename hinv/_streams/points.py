"""The one shape that every source of points takes for the loops that fill a result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._table.rows import Floats
from . import pcg64
from .sources import RandomSource

# The values to take at once, which stay in the second-level cache.
BLOCK = 2**14


class Points(NamedTuple):
    """`take(buffer, at)` returns as many values as the buffer holds, in it or elsewhere."""

    take: Callable[[Floats, int], Floats]
    any_order: bool  # if not, they must be taken one block after the other
    block: int = BLOCK
    fill: pcg64.Filler | None = None  # makes them inside a kernel's own loop

    @classmethod
    def made_by(cls, fill: pcg64.Filler) -> "Points":
        """Return the points that the kernel makes."""

        def take(buffer: Floats, at: int) -> Floats:
            fill(buffer, at)
            return buffer

        return cls(take, any_order=True, fill=fill)


def random_points(backend: str, source: RandomSource, count: int) -> Points:
    """Return the source's next `count` uniforms."""
    if reserved := pcg64.reserve(backend, source, count):
        return Points.made_by(reserved)

    def take(buffer: Floats, at: int) -> Floats:
        if type(source) is np.random.Generator:
            return source.random(out=buffer)
        buffer[:] = source.random(buffer.size)  # a subclass's own `random` need not know `out`
        if not (buffer.min() >= 0 and buffer.max() <= 1):
            raise ValueError(f"{type(source).__name__}.random gave a value outside [0, 1].")
        return buffer

    return Points(take, any_order=False)
