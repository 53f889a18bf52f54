"""Run a table's kernel on the user's points or on a stream."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics.floats import Floats
from .._numerics.probing import probing
from .._tables.kernels.rows import Mode
from .._tables.spline import Spline
from . import arrays, blocks
from .evaluator import Evaluator
from .qmc import engine_points, qmc_dimension, qmc_layout, sobol_points
from .uniforms import BLOCK, DefaultStream, Points, RandomSource, Shape, random_points

# The default, told by its identity so that True and 1.0 still get their error.
ONE_WORKER = 1
# Values of x in one block, which stays in the cache while its far ones are looked for.
_ASKED_AT_ONCE = 2**16


def _is_small(points: Any) -> bool:
    """For such an array, the general way would take longer than the kernel does."""
    is_array = type(points) is np.ndarray and points.ndim > 0
    return is_array and points.size < BLOCK and blocks.suits_kernel(points)


class Plain(Evaluator):
    """Runs a generator's kernel on points alone."""

    table: Spline
    deeper = "generator"

    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Map the points. A source that the kernel can run itself needs no pass of its own."""
        kernel = self.table.kernel
        if points.fill:
            job = functools.partial(points.fill, kernel=kernel)
            return blocks.fill(x, job, workers, blocks.UNINTERRUPTED)
        return blocks.run(x, points, lambda u, x, _: kernel.map(u, x, mode), workers)


def evaluate(
    table: Spline, points: Any, mode: int, out: Floats | None, workers: int, dtype: Any = None
) -> Any:
    """Map points of any kind."""
    if out is None and dtype is None and workers is ONE_WORKER and _is_small(points):
        x = np.empty(points.shape)
        if not table.kernel.map(points, x, mode):
            return x
    return Plain(table).evaluate(points, mode=mode, out=out, workers=workers, dtype=dtype)


def draw(
    table: Spline, source: RandomSource, shape: Shape, out: Floats | None, workers: int, dtype: Any
) -> Any:
    """Map the source's next uniforms. With no arguments to check, this is the short way."""
    plain = Plain(table)
    workers = arrays.as_workers(workers)
    x = arrays.result(shape, out, plain.result_type(dtype))
    plain.fill(x, random_points(table.backend, source, x.size), (), Mode.DRAW, workers)
    return x if out is None else out


def ask(table: Spline, far: Any, values: Any, question: int) -> Any:
    """Return one of the table's own functions at values of any kind. `far` mends its far tails."""
    if type(values) is not np.ndarray and arrays.is_special(values):
        job = functools.partial(ask, table, far, question=question)
        return arrays.map_special(job, [values], None)

    def transform(x: Floats, answers: Floats, _: int) -> int:
        table.kernel.ask(x, answers, question)
        far.mend(question, x, answers)
        return 0

    return _in_blocks(arrays.as_real("x", values), transform)


def ask_logs(far: Any, name: str, values: Any) -> Any:
    """Return the "logpdf", "logcdf", "logsf", "pmf" or "logpmf" of `far`, at any values."""
    if arrays.is_special(values):
        return arrays.map_special(functools.partial(ask_logs, far, name), [values], None)

    function = getattr(far, name)

    def transform(x: Floats, answers: Floats, _: int) -> int:
        answers[:] = function(x)
        return 0

    x = arrays.as_real("x", values)
    with probing():
        if x.size > _ASKED_AT_ONCE:
            return _in_blocks(x, transform)
        answers = function(x.astype(np.float64).ravel())
    return arrays.deliver(answers.reshape(x.shape), None)


def _in_blocks(x: np.ndarray, transform: blocks.Transform) -> Any:
    result = np.empty(x.shape)
    blocks.run(result, blocks.given(x)._replace(block=_ASKED_AT_ONCE), transform, 1)
    return arrays.deliver(result, None)


def draw_quasi(
    table: Spline,
    shape: Shape | None,
    sequence: tuple[Any, Any, DefaultStream, Any],
    out: Floats | None,
    workers: int,
    dtype: Any,
) -> Any:
    """Map quasi-random points. `sequence` holds d, the engine, the default stream and the seed."""
    d, engine, stream, random_state = sequence
    d = qmc_dimension(d, engine, random_state)
    if shape is None:
        shape = () if out is None else np.shape(out)[: -1 if d > 1 else None]
    count, coordinates = qmc_layout(shape, d, engine)
    shape = shape + (d,) * (d > 1)
    if engine is not None:
        points = engine_points(engine, count).reshape(shape)
        return evaluate(table, points, Mode.DRAW, out, workers, dtype)
    plain = Plain(table)
    workers = arrays.as_workers(workers)
    x = arrays.result(shape, out, plain.result_type(dtype))
    plain.fill(
        x,
        sobol_points(table.backend, count, coordinates, stream, random_state),
        (),
        Mode.DRAW,
        workers,
    )
    return arrays.deliver(x, out)
