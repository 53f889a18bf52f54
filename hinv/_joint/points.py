"""The user's arrays of points in several dimensions, through a joint law's pipeline."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.arguments import place_of
from .._numerics.floats import Floats
from .._numerics.foreign import is_lazy, with_masks
from .._sampling import arrays
from .._sampling.evaluator import warn_of_tails
from .._sampling.uniforms import Shape, as_array, refundable_points
from .._tables.kernels.rows import Flag
from .._tables.kernels.sources import is_generator
from .parts import Place
from .pipeline import Pipeline
from .rows import BLOCK, Transform, by_rows

# Up to this many uniforms are quicker drawn at once than block by block.
_FEW = 1024


class ByPoints:
    """As `Evaluator`, but the last axis of an array holds the coordinates of one point."""

    def __init__(self, table: Pipeline) -> None:
        self.table = table
        # The user's own copula gets all points at once, as it may look at their ranks.
        self._has_function = table.function is not None

    def of_uniforms(self, u: Any, out: Any = None, workers: int = 1, dtype: Any = None) -> Any:
        """Map points of the unit cube."""
        pipeline = self.table
        is_plain = out is None and type(workers) is int and workers == 1 and dtype is None
        if (
            is_plain
            and self._is_one_block(u)
            and not pipeline.of_uniforms(u, x := np.empty(u.shape))
        ):
            return x
        points = self._as_points("u", u)
        workers = arrays.as_workers(workers)
        dtype = self._result_type(dtype)
        if arrays.is_special(points):
            job = functools.partial(self.of_uniforms, workers=workers, dtype=dtype)
            return self._special(job, points, out, dtype)
        x = arrays.result(points.shape, out, dtype)
        if self._has_function or out is not None or dtype.kind != "f":
            arrays.refuse_outside_unit(points)  # before they are handed on, or x is written or cast
        if self._has_function and points.size:
            points = pipeline.couple(points.reshape(-1, pipeline.width)).reshape(x.shape)
        if self._run(pipeline.of_uniforms, x, points, out, workers) & Flag.INVALID:
            arrays.refuse_outside_unit(points)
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
        flags = self._run(self.table.of_scores, x, scores, out, workers)
        warn_of_tails(flags, self.table.tail_limits)
        return x if out is None else out

    def draw_random(self, shape: Shape, stream: Any, out: Any, workers: int, dtype: Any) -> Any:
        """Map a stream's next uniforms. A call that is refused takes none."""
        is_plain = out is None and dtype is None and type(workers) is int and workers == 1
        is_sure = not (self.table.calls_back or self.table.needs_all_points)
        if is_plain and is_sure and is_generator(stream) and math.prod(shape) <= _FEW:
            return self.of_uniforms(stream.random(shape))
        with refundable_points(self.table.backend, stream, shape) as points:
            return self.draw(shape, lambda: points, out, workers, dtype)

    def draw(
        self, shape: Shape, points: Callable[[], Any], out: Any, workers: int, dtype: Any
    ) -> Any:
        """Map the source or the array that `points` returns, once the arguments are checked."""
        workers = arrays.as_workers(workers)
        x = arrays.result(shape, out, self._result_type(dtype))
        source = points()
        if self._has_function or isinstance(source, np.ndarray):
            u = as_array(self.table.backend, source, shape)
            return self.of_uniforms(u, out, workers, dtype)
        self._run(self.table.of_uniforms, x, source, out, workers)
        return x if out is None else out

    def back(self, name: str, x: Any, out: Any = None, workers: int = 1) -> Any:
        """Answer "to_uniform" or "to_normal"."""
        self.table.refuse_if_impossible(name)
        is_plain = out is None and type(workers) is int and workers == 1 and self._is_one_block(x)
        if is_plain and (found := self.table.quickly_back(name, x)) is not None:
            return found
        points = self._as_points("x", x)
        workers = arrays.as_workers(workers)
        if arrays.is_special(points):
            return self._special(functools.partial(self.back, name, workers=workers), points, out)
        of_columns = getattr(self.table, name)

        @np.errstate(all="ignore")
        def transform(given: Floats, part: Floats, first: int) -> int:
            part[...] = of_columns(given.T.copy(), range(first, first + len(given))).T
            return 0

        self._run(transform, result := arrays.result(points.shape, out), points, out, workers)
        return result if out is None else out

    def density(self, name: str, x: Any) -> Any:
        """Answer "pdf" or "logpdf"."""
        self.table.refuse_if_impossible(name)
        if self._is_one_block(x):
            found = self._densities(name, x.reshape(-1, self.table.width), 0)
            return found if x.ndim > 1 else found.item()
        points = self._as_points("x", x)
        job = functools.partial(self.density, name)
        if is_lazy(points):
            whole = points.rechunk({points.ndim - 1: -1})
            meta = np.empty((0,) * (points.ndim - 1))
            as_block = functools.partial(arrays.as_block, job)
            return whole.map_blocks(as_block, drop_axis=points.ndim - 1, meta=meta)
        if arrays.is_special(points):
            mask = np.ma.getmaskarray(points)
            return np.ma.MaskedArray(job(np.where(mask, np.nan, points.data)), mask.any(axis=-1))

        def transform(given: Floats, part: Floats, first: int) -> int:
            part[:, 0] = self._densities(name, given, first)
            return 0

        self._run(transform, result := np.empty((*points.shape[:-1], 1)), points, None, 1)
        return arrays.deliver(result[..., 0], None)

    @np.errstate(all="ignore")
    def _densities(self, name: str, x: Floats, first: int) -> Floats:
        logs = self.table.log_density(x.T.copy(), 0, Place(0, range(first, first + len(x))))
        return logs if name == "logpdf" else np.exp(logs)

    def _result_type(self, dtype: Any) -> np.dtype:
        return arrays.as_dtype(dtype, lambda: self.table.integer_range)

    def _is_one_block(self, points: Any) -> bool:
        """Say whether the pipeline can take the points as they are."""
        return (
            type(points) is np.ndarray
            and points.dtype is arrays.FLOAT64
            and 0 < points.ndim < 3
            and points.shape[-1] == self.table.width
            and 0 < points.size <= BLOCK
            and points.flags.aligned
            and not self._has_function
        )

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

    def _run(self, transform: Transform, x: np.ndarray, points: Any, out: Any, workers: int) -> int:
        """A function of the user's may be refused half way, and `out` must then be as it was."""
        table = self.table
        work = np.empty_like(x) if out is not None and table.calls_back else x
        flags = by_rows(
            transform, work, arrays.apart_from(work, points), table.backend, workers,
            at_once=table.has_inner_function,
        )  # fmt: skip
        if work is not x:
            x[...] = work
        return flags

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return type(self).__name__, self.table.__dask_tokenize__()
