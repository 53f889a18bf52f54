"""The one way from the user's arrays to a kernel, for any table and any arguments of a point."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from .._errors import TailWarning, warn
from .._numerics.foreign import refuse_unpaired
from .._tables.kernels.rows import Flag, Mode
from . import arrays, blocks
from .uniforms import Points, RandomSource, Shape, random_points


class Evaluator(abc.ABC):
    """Checks, broadcasts and delivers. A subclass runs its kernel."""

    # The arguments that each point has besides u, and the words for what a `tail_limit` would fix.
    names: tuple[str, ...] = ()
    deeper: ClassVar[str] = ""

    def __init__(self, table: Any) -> None:
        self.table = table

    @abc.abstractmethod
    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Fill x from the points and their arguments, which have its shape. Return the flags."""

    def check(self, *more: np.ndarray) -> None:  # noqa: B027
        """Refuse arguments before anything is drawn or overwritten."""

    def result_type(self, dtype: Any) -> np.dtype:
        """Check a `dtype` against the table's values."""
        return arrays.as_dtype(dtype, lambda: self.table.integer_range)

    def evaluate(
        self, points: Any, *more: Any, mode: int, out: Any, workers: int, dtype: Any
    ) -> Any:
        """Map points of any kind, and turn the kernel's flags into errors and warnings."""
        workers = arrays.as_workers(workers)
        dtype = self.result_type(dtype)
        if any(map(arrays.is_special, (points, *more))):
            job = functools.partial(
                self._for_a_lazy_job().evaluate, mode=mode, out=None, workers=workers, dtype=dtype
            )
            return arrays.map_special(job, [points, *more], out, dtype)
        name = "q" if mode == Mode.ISF else "u"
        refuse_unpaired({name: points} | dict(zip(self.names, more, strict=True)))
        u = arrays.as_real(name, points)
        others = self._checked(more)
        if more:
            u, *others = arrays.broadcast({name: u} | dict(zip(self.names, others, strict=True)))
        x = arrays.result(u.shape, out, dtype)
        overwrites = out is not None and np.may_share_memory(u, x)
        if mode == Mode.DRAW and (more or overwrites or dtype.kind != "f"):
            arrays.refuse_outside_unit(u)  # before an input is overwritten, or NaN is cast
        source = blocks.given(arrays.apart_from(x, u) if overwrites else u, at_once=not more)
        flags = self._fill_apart(x, source, others, mode, workers, [u] * overwrites)
        if flags & Flag.INVALID and mode == Mode.DRAW:
            arrays.refuse_outside_unit(u)
        if flags:
            warn_of_tails(flags, self.table.tail_limits, self.deeper)
        return arrays.deliver(x, out)

    def draw(
        self, source: RandomSource, shape: Shape, *more: Any, out: Any, workers: int, dtype: Any
    ) -> Any:
        """Map the source's next uniforms, one for each variate, in C order."""
        points = functools.partial(random_points, self.table.backend, source, math.prod(shape))
        return self.draw_from(points, shape, *more, out=out, workers=workers, dtype=dtype)

    def draw_from(
        self,
        points: Callable[[], Points],
        shape: Shape,
        *more: Any,
        out: Any,
        workers: int,
        dtype: Any,
    ) -> Any:
        """Map the points of a stream, which is not touched before the arguments are checked."""
        for name, values in zip(self.names, more, strict=True):
            arrays.refuse_wider(name.partition("[")[0], np.shape(values), shape)
        if any(map(arrays.is_special, more)):
            u = points().take(np.empty(math.prod(shape)), 0).reshape(shape)
            return self.evaluate(u, *more, mode=Mode.DRAW, out=out, workers=workers, dtype=dtype)
        workers = arrays.as_workers(workers)
        x = arrays.result(shape, out, self.result_type(dtype))
        others = [np.broadcast_to(array, shape) for array in self._checked(more)]
        self._fill_apart(x, points(), others, Mode.DRAW, workers, [])
        return arrays.deliver(x, out)

    def _for_a_lazy_job(self) -> "Evaluator":
        """Such a job may travel, and so takes only the table."""
        return self

    def _checked(self, more: Sequence[Any]) -> list[np.ndarray]:
        refuse_unpaired(dict(zip(self.names, more, strict=True)))
        real = list(map(arrays.as_real, self.names, more))
        self.check(*real)
        return real

    def _fill_apart(
        self, x: np.ndarray, points: Points, more: list[np.ndarray], mode: int, workers: int,
        kept: list[np.ndarray],
    ) -> int:  # fmt: skip
        """Drawn points pass through x, and a refusal must leave the inputs as they were."""
        if not more or not (kept or any(np.may_share_memory(x, array) for array in more)):
            return self.fill(x, points, more, mode, workers)
        flags = self.fill(work := np.empty_like(x), points, more, mode, workers)
        x[...] = work
        return flags

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return type(self).__name__, self.table.__dask_tokenize__()


def warn_of_tails(flags: int, limits: tuple[float, float], subject: str) -> None:
    """Warn of each tail in which a point lay where the table is flat."""
    for side, name in enumerate(("lower", "upper")):
        if flags & Flag.LOWER_TAIL << side:
            remedy = (
                f" The `tail_limit` of the {subject} sets that depth, as far as the law allows."
                * bool(subject)
            )
            warn(
                TailWarning(
                    f"A point lies beyond the {name} tail's table, which is accurate down to a "
                    f"probability of {limits[side]:.2g} and constant from there on. Its quantile "
                    f"keeps `u_resolution`, but may be far from the true x.{remedy}"
                )
            )
