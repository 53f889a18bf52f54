"""The user's arrays of points in several dimensions, through a joint law's pipeline."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.arguments import place_of
from .._numerics.floats import Floats
from .._numerics.foreign import is_lazy, with_masks
from .._tables.kernels.rows import Flag
from . import arrays, blocks
from .calls import ONE_WORKER
from .evaluator import warn_of_tails
from .pipeline import Pipeline
from .uniforms import Points, Shape
from .way_back import WayBack


class ByPoints:
    """As `Evaluator`, but the last axis of an array holds the coordinates of one point."""

    def __init__(self, table: Pipeline) -> None:
        self.table = table
        # The user's own copula gets all points at once, as it may look at their ranks.
        self._has_function = table.function is not None

    def of_uniforms(self, u: Any, out: Any = None, workers: int = 1, dtype: Any = None) -> Any:
        """Map points of the unit cube."""
        pipeline = self.table
        is_plain = out is None and workers is ONE_WORKER and dtype is None
        if is_plain and type(u) is np.ndarray and self._is_one_point(u):
            if pipeline.is_plain_chain and (found := pipeline.of_one_point(u)) is not None:
                return found
            x = np.empty(u.size)
            if not pipeline.of_uniforms(u, x) & Flag.INVALID:
                return x
        points = self._as_points("u", u)
        workers = arrays.as_workers(workers)
        dtype = self._result_type(dtype)
        if arrays.is_special(points):
            job = functools.partial(self.of_uniforms, workers=workers, dtype=dtype)
            return self._special(job, points, out, dtype)
        x = arrays.result(points.shape, out, dtype)
        overwrites = out is not None and np.may_share_memory(points, x)
        if self._has_function or overwrites or dtype.kind != "f":
            arrays.refuse_outside_unit(points)  # before they are handed on, overwritten or cast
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
            return self._special(functools.partial(self.of_scores, workers=workers), scores, out)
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

    def draw(
        self, shape: Shape, points: Callable[[], Points], out: Any, workers: int, dtype: Any
    ) -> Any:
        """Map the points of a stream, which is not touched before the arguments are checked."""
        workers = arrays.as_workers(workers)
        x = arrays.result(shape, out, self._result_type(dtype))
        if self._has_function:
            u = points().take(np.empty(x.size), 0).reshape(shape)
            return self.of_uniforms(u, out, workers, dtype)
        self._run(self.table.of_uniforms, x, points(), workers)
        return x if out is None else out

    def back(self, way: WayBack, name: str, x: Any, out: Any = None, workers: int = 1) -> Any:
        """Answer "to_uniform" or "to_normal"."""
        way.refuse_if_impossible(name)
        points = self._as_points("x", x)
        workers = arrays.as_workers(workers)
        if arrays.is_special(points):
            return self._special(
                functools.partial(self.back, way, name, workers=workers), points, out
            )
        d = self.table.width
        of_columns = way.uniforms if name == "to_uniform" else way.scores

        def transform(given: Floats, part: Floats, at: int) -> int:
            with np.errstate(all="ignore"):
                part.reshape(-1, d).T[...] = of_columns(given.reshape(-1, d).T.copy(), at // d)
            return 0

        result = arrays.result(points.shape, out)
        # A chain may refuse a parameter half way, and the points must then be as they were.
        work = np.empty_like(result) if np.may_share_memory(points, result) else result
        blocks.run(work, blocks.given(points), transform, workers, d)
        if work is not result:
            result[...] = work
        return result if out is None else out

    def density(self, way: WayBack, name: str, x: Any) -> Any:
        """Answer "pdf" or "logpdf"."""
        way.refuse_if_impossible(name)
        points = self._as_points("x", x)
        is_one = type(points) is np.ndarray and self._is_one_point(points)
        if is_one and (log := way.log_density_float(points.tolist())) is not None:
            return log if name == "logpdf" else float(np.exp(log))
        job = functools.partial(self.density, way, name)
        if is_lazy(points):
            whole = points.rechunk({points.ndim - 1: -1})
            meta = np.empty((0,) * (points.ndim - 1))
            as_block = functools.partial(arrays.as_block, job)
            return whole.map_blocks(as_block, drop_axis=points.ndim - 1, meta=meta)
        if arrays.is_special(points):
            mask = np.ma.getmaskarray(points)
            return np.ma.MaskedArray(job(np.where(mask, np.nan, points.data)), mask.any(axis=-1))
        d = self.table.width

        def fill(part: Floats, at: int) -> int:
            columns = blocks.read(points, at * d, part.size * d).reshape(-1, d).T.copy()
            with np.errstate(all="ignore"):
                logs = way.log_density(columns, at)
                part[:] = logs if name == "logpdf" else np.exp(logs)
            return 0

        blocks.fill(result := np.empty(points.shape[:-1]), fill, 1, blocks.points_in_a_block(d))
        return arrays.deliver(result, None)

    def _result_type(self, dtype: Any) -> np.dtype:
        return arrays.as_dtype(dtype, lambda: self.table.integer_range)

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

    def _special(
        self, job: Callable[..., Any], points: Any, out: Any, dtype: np.dtype = arrays.FLOAT64
    ) -> Any:
        if is_lazy(points):
            return arrays.map_lazily(job, [points.rechunk({points.ndim - 1: -1})], out, dtype)
        mask = np.ma.getmaskarray(points).copy()
        if self._has_function or not self.table.is_independent:
            mask = np.logical_or.accumulate(mask, axis=-1)  # a column rests on those before it
        return arrays.fill_unmasked(job, [points.data], mask, out, dtype)

    def _run(self, transform: blocks.Transform, x: np.ndarray, points: Points, workers: int) -> int:
        if self.table.needs_all_points:
            points = points._replace(block=x.size)
            workers = 1
        return blocks.run(x, points, transform, workers, self.table.width)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return type(self).__name__, self.table.__dask_tokenize__()
