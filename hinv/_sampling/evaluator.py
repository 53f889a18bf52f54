"""What a kernel leaves to Python: masks and Dask, threads, large draws, and a flag's words."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import TailWarning, warn
from .._numerics.floats import SIDE_NAMES, Floats
from .._numerics.foreign import refuse_unpaired
from .._tables.kernels.loops import blocks_of
from .._tables.kernels.rows import Ask, Flag, Mode
from .._tables.kernels.sources import is_generator
from . import arrays
from .qmc import qmc_count, quasi_points
from .spans import in_spans
from .uniforms import DefaultStream, Shape, as_array, as_shape, refundable_points
from .windows import ends_of, refuse_windows

# Values in one call of the kernel, which Ctrl-C cannot interrupt: for one law, and for many.
_AT_ONCE = 2**20
_OF_MANY_AT_ONCE = 2**15
_BOTH_ENDS = np.array([[2.0**-53], [1 - 2.0**-53]])
_ENDS = ("domain[0]", "domain[1]")


class Evaluator:
    """A kernel's `enter` calls this with the user's arguments, unless they are plain and sound."""

    names: tuple[str, ...] = ()  # of the parameters

    def __init__(self, table: Any) -> None:
        self.table = table
        self.dtypes: dict[Any, np.dtype] = {}  # those that suit the table, which the kernel reads

    def each(self, theta: Any, name: str = "`theta`") -> Sequence[Any]:
        """Return the parameters one by one."""
        return ()

    def check(self, *theta: np.ndarray) -> None:
        """Refuse parameters that the table does not serve."""

    def mend(self, operation: int, x: Floats, theta: Sequence[Floats], answers: Floats) -> None:
        """Replace a block's answers where the kernel cannot tell them."""
        raise NotImplementedError

    def __call__(
        self, operation: int, points: Any, theta: Any, domain: Any, out: Any, workers: Any,
        dtype: Any, size: Any,
    ) -> Any:  # fmt: skip
        more = [*self.each(theta), *(() if domain is None else ends_of(domain))]
        if operation != Mode.RANDOM:
            return self.evaluate(operation, points, *more, out=out, workers=workers, dtype=dtype)
        shapes = map(np.shape, more if out is None else [out])
        shape = np.broadcast_shapes(*shapes) if size is None else as_shape(size)
        with refundable_points(self.table.backend, points, shape) as source:
            x = self.draw(lambda: source, shape, more, out, workers, dtype)
        return x if shape or size is None else np.asanyarray(x)  # as NumPy's samplers take ()

    def evaluate(
        self, operation: int, points: Any, *more: Any, out: Any = None, workers: Any = 1,
        dtype: Any = None,
    ) -> Any:  # fmt: skip
        """Run an operation on points and their arguments, of any kind."""
        workers = arrays.as_workers(workers)
        dtype = self._result_type(dtype)
        if any(map(arrays.is_special, (points, *more))):
            job = functools.partial(self.evaluate, operation, workers=workers, dtype=dtype)
            return arrays.map_special(job, [points, *more], out, dtype)
        name = "x" if operation >= Ask.CDF else "q" if operation == Mode.ISF else "u"
        named = {name: points} | self._named(more)
        refuse_unpaired(named)
        u = arrays.as_real(name, points)
        others = self.checked(more)
        shape = arrays.broadcast(dict(zip(named, [u, *others], strict=True)))[0].shape
        x = arrays.result(shape, out, dtype)
        if operation == Mode.DRAW and out is not None:
            arrays.refuse_outside_unit(np.broadcast_to(u, shape))
        self._fill(operation, x, u, others, workers, is_kept=out is not None)
        return arrays.deliver(x, out)

    def draw(
        self, points: Any, shape: Shape, more: Sequence[Any], out: Any, workers: Any, dtype: Any
    ) -> Any:
        """Map the source or the array that `points` returns, once the arguments are checked."""
        for name, values in self._named(more).items():
            arrays.refuse_wider(name.partition("[")[0], np.shape(values), shape)
        if any(map(arrays.is_special, more)):
            u = as_array(self.table.backend, points(), shape)
            return self.evaluate(Mode.DRAW, u, *more, out=out, workers=workers, dtype=dtype)
        workers = arrays.as_workers(workers)
        x = arrays.result(shape, out, self._result_type(dtype))
        others = self.checked(more)
        self._fill(Mode.DRAW, x, points(), others, workers, is_kept=out is not None)
        return arrays.deliver(x, out)

    def draw_quasi(
        self, size: Shape, last: Shape, theta: Sequence[Any],
        sequence: tuple[Any, DefaultStream, Any], *filling: Any,
    ) -> Any:  # fmt: skip
        """Map points with the last axes. `sequence` holds the engine, the stream and the seed."""
        count = qmc_count(size, max(math.prod(last), 1), sequence[0])
        points = functools.partial(quasi_points, self.table.backend, size + last, count, *sequence)
        return self.draw(points, size + last, theta, *filling)

    def _named(self, more: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.names + _ENDS, more, strict=False))

    def _result_type(self, dtype: Any) -> np.dtype:
        found = arrays.as_dtype(dtype, lambda: self.table.integer_range)
        if isinstance(dtype, (type, str, np.dtype)):
            self.dtypes[dtype] = found
        return found

    def checked(self, more: Sequence[Any]) -> list[np.ndarray]:
        """Return the parameters and any windows' ends as real arrays, or refuse a parameter."""
        refuse_unpaired(named := self._named(more))
        real = list(map(arrays.as_real, named, more))
        self.check(*real[: len(self.names)])
        return real

    def _fill(
        self, operation: int, x: np.ndarray, points: Any, more: list[np.ndarray], workers: int,
        *, is_kept: bool,
    ) -> None:  # fmt: skip
        """Fill x, and turn flags into errors and warnings. No refusal touches x if it `is_kept`."""
        kernel = self.table.kernel
        has_windows = len(more) > len(self.names)
        if has_windows and x.dtype.kind != "f":
            refuse_windows(self, x.shape, more)
            for ends in blocks_of(more):  # a far window may hold larger values than any plain draw
                arrays.refuse_if_too_wide(x.dtype, kernel.run(Mode.DRAW, _BOTH_ENDS, *ends))
        if is_kept:
            if has_windows:
                refuse_windows(self, x.shape, more)
            points, *more = (arrays.apart_from(x, each) for each in (points, *more))
            if self.names and operation != Mode.DRAW:  # `mend` reads them again
                points, *more = (
                    a.copy() if np.may_share_memory(a, x) else a for a in (points, *more)
                )
        flags = in_spans(
            lambda span: kernel.fill(operation, x, span, points, *more),
            x.size,
            _OF_MANY_AT_ONCE if self.names else _AT_ONCE,
            1 if is_generator(points) else workers,
        )
        if flags & Flag.BAD_WINDOW:
            refuse_windows(self, x.shape, more)
        if flags & Flag.INVALID and operation == Mode.DRAW:
            arrays.refuse_outside_unit(np.broadcast_to(points, x.shape))
        if flags & Flag.INVALID and operation == Ask.LOG_PDF:
            self.refuse_if_discrete(more)
        if has_windows or not (self.names or operation >= Ask.CDF):
            warn_of_tails(flags, self.table.tail_limits)
        elif flags & Flag.UNSURE:
            with np.errstate(all="ignore"):
                for own, *theta, answers in blocks_of([points, *more], x):
                    self.mend(operation, own, theta, answers)

    def refuse_if_discrete(self, theta: Sequence[np.ndarray]) -> None:
        """Refuse to give the log of a density that is 0 everywhere."""

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return type(self).__name__, self.table.__dask_tokenize__()


def warn_of_tails(flags: int, limits: tuple[float, float]) -> None:
    """Warn of each tail in which a point lay beyond the table."""
    for side, name in enumerate(SIDE_NAMES):
        if flags & Flag.LOWER_TAIL << side:
            warn(
                TailWarning(
                    f"A point lies beyond the {name} tail's table, which ends at a probability of "
                    f"{limits[side]:.2g}. Its quantile may be far from the true x. It keeps "
                    "`u_resolution` down to a probability of 2**-53, and is NaN under that."
                )
            )
