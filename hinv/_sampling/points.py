"""The user's arrays of points in several dimensions, through a joint law's pipeline."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.arguments import is_lazy, place_of, with_masks
from .._tables.kernels.rows import Flag
from . import arrays, blocks
from .evaluator import warn_of_tails
from .pipeline import Pipeline
from .uniforms import Points, Shape


class ByPoints:
    """As `Evaluator`, but the last axis of an array holds the coordinates of one point."""

    def __init__(self, table: Pipeline) -> None:
        self.table = table
        # The user's own copula gets all points at once, as it may look at their ranks.
        self._has_function = table.function is not None

    def of_uniforms(self, u: Any, out: Any = None, workers: int = 1) -> Any:
        """Map points of the unit cube."""
        pipeline = self.table
        if type(u) is np.ndarray and out is None and workers == 1 and self._is_one_point(u):
            x = np.empty(u.size)
            if not pipeline.of_uniforms(u, x) & Flag.INVALID:
                return x
        points = self._as_points("u", u)
        workers = arrays.as_workers(workers)
        if arrays.is_special(points):
            return self._special(self.of_uniforms, points, out, workers)
        x = arrays.result(points.shape, out)
        if self._has_function or (out is not None and np.may_share_memory(points, x)):
            arrays.refuse_outside_unit(points)  # before the points are handed on or overwritten
        if self._has_function and points.size:
            points = pipeline.couple(points.reshape(-1, pipeline.width)).reshape(x.shape)
        # A chain may refuse a parameter half way, and the points must then be as they were.
        work = np.empty_like(x) if pipeline.is_chain and np.may_share_memory(points, x) else x
        given = blocks.given(arrays.apart_from(work, points))
        if self._run(pipeline.of_uniforms, work, given, workers) & Flag.INVALID:
            arrays.refuse_outside_unit(points)
        if work is not x:
            x[...] = work
        return x if out is None else out

    def of_scores(self, z: Any, out: Any = None, workers: int = 1) -> Any:
        """Map independent normal scores."""
        scores = self._as_points("z", z)
        workers = arrays.as_workers(workers)
        if arrays.is_special(scores):
            return self._special(self.of_scores, scores, out, workers)
        if scores.size and np.isnan(scores.min()):
            raise ValueError(f"{place_of('z', np.isnan(scores))[1]} is nan. Check its source.")
        if self._has_function:
            from scipy import special

            return self.of_uniforms(special.ndtr(scores.astype(np.float64)), out, workers)
        x = arrays.result(scores.shape, out)
        given = blocks.given(arrays.apart_from(x, scores))
        flags = self._run(self.table.of_scores, x, given, workers)
        warn_of_tails(flags, self.table.tail_limits, "marginals")
        return x if out is None else out

    def draw(self, shape: Shape, points: Callable[[], Points], out: Any, workers: int) -> Any:
        """Map the points of a stream, which is not touched before the arguments are checked."""
        workers = arrays.as_workers(workers)
        x = arrays.result(shape, out)
        if self._has_function:
            u = points().take(np.empty(x.size), 0).reshape(shape)
            return self.of_uniforms(u, out, workers)
        self._run(self.table.of_uniforms, x, points(), workers)
        return x if out is None else out

    def _is_one_point(self, u: np.ndarray) -> bool:
        return not self._has_function and u.shape == (self.table.width,) and blocks.suits_kernel(u)

    def _as_points(self, name: str, values: Any) -> Any:
        d = self.table.width
        points = with_masks(values) if arrays.is_special(values) else arrays.as_real(name, values)
        if points.shape[-1:] != (d,):
            raise ValueError(
                f"`{name}` must have shape (n, {d}), one column for each marginal, not "
                f"{points.shape}."
            )
        return points

    def _special(self, call: Callable[..., Any], points: Any, out: Any, workers: int) -> Any:
        job = functools.partial(call, workers=workers)
        if is_lazy(points):
            return arrays.map_lazily(job, [points.rechunk({points.ndim - 1: -1})], out)
        mask = np.ma.getmaskarray(points).copy()
        if self._has_function or not self.table.is_independent:
            mask = np.logical_or.accumulate(mask, axis=-1)  # a column rests on those before it
        return arrays.fill_unmasked(job, [points.data], mask, out, arrays.FLOAT64)

    def _run(self, transform: blocks.Transform, x: np.ndarray, points: Points, workers: int) -> int:
        if self.table.needs_all_points:
            points = points._replace(block=x.size)
            workers = 1
        return blocks.run(x, points, transform, workers, self.table.width)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return type(self).__name__, self.table.__dask_tokenize__()
