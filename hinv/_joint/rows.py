"""Take the points of an array of any layout and type through a transform, a block at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.floats import Floats
from .._sampling.spans import in_spans
from .._tables.kernels.loops import Span
from .._tables.kernels.sources import is_generator, is_source, uniforms

# Takes float64 points as rows, the rows of their results, which may be the same, and the number of
# the first point. Returns flags.
Transform = Callable[[Floats, Floats, int], int]

# The values to take at once, which stay in the second-level cache.
BLOCK = 2**14
# The points in a block of many columns, and the values that such a block may hold: fewer calls
# against cache. Columns a power of two apart would evict each other from the cache.
_LEAST_COLUMN = 4096 + 32
_LARGEST_BLOCK = 2**17
# Each column of a block costs a call, so with fewer points the time would grow as their square.
_SHORTEST_COLUMN = 1024 + 32
_MOST_VALUES = 2**22


def by_rows(
    transform: Transform, x: np.ndarray, points: Any, backend: str, workers: int,
    *, at_once: bool = False,
) -> int:  # fmt: skip
    """Fill x, whose last axis holds a point's results, from an array or from a source."""
    d = x.shape[-1] if is_source(points) else points.shape[-1]
    count = x.size // x.shape[-1]

    def job(span: Span) -> int:
        start, stop = span
        view = _view(x, span)
        part = view if _suits(view) else np.empty((stop - start, x.shape[-1]))
        if is_source(points):
            given = uniforms(backend, points, start * d, part)
        elif (given := _view(points, span)) is None:
            given = points.flat[start * d : stop * d].reshape(-1, d)
        flags = transform(np.require(given, np.float64, "A"), part, start)
        if x.dtype.kind != "f":  # a copula may take a point on a face past the plain draws
            part = part.clip(np.iinfo(x.dtype).min, np.nextafter(np.iinfo(x.dtype).max + 1.0, 0))
        if view is None:
            x.flat[start * x.shape[-1] : stop * x.shape[-1]] = part
        elif part is not view:
            view[...] = part
        return flags

    longest = max(_LARGEST_BLOCK // d, min(_SHORTEST_COLUMN, _MOST_VALUES // d), 1)
    step = count if at_once else max(BLOCK // d, min(_LEAST_COLUMN, longest))
    is_in_order = at_once or is_generator(points)
    return in_spans(job, count, step, 1 if is_in_order else workers, d) if count else 0


def _view(array: np.ndarray, span: Span) -> Any:
    """Return a span of the points as rows, or None if their layout allows no such view."""
    if array.ndim > 2 and not array.flags.c_contiguous:
        return None
    return array.reshape(-1, array.shape[-1])[span[0] : span[1]]


def _suits(rows: Any) -> bool:
    return rows is not None and rows.dtype == np.float64 and rows.flags.carray
