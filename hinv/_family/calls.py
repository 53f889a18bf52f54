"""Run a family's kernel on points and parameters of any kind."""

import functools
from typing import Any, NoReturn

import numpy as np

from .._evaluate import arrays, blocks
from .._evaluate.calls import result_type, run_checked, warn_of_tails
from .._streams.points import Points, random_points
from .._streams.sources import RandomSource, Shape
from .._table.rows import Floats, Mode
from .._table.surface import Surface


def evaluate(
    surface: Surface, points: Any, theta: Any, *, mode: int, out: Any, workers: int, dtype: Any
) -> Any:
    """Map each point under its own parameter."""
    workers, dtype = arrays.as_workers(workers), result_type(surface, dtype)
    if arrays.is_special(points) or arrays.is_special(theta):
        job = functools.partial(
            evaluate, surface, mode=mode, out=None, workers=workers, dtype=dtype
        )
        return arrays.map_special(job, [points, theta], out, dtype)
    theta = _checked(surface, theta)
    u, theta = arrays.broadcast({"q" if mode == Mode.ISF else "u": points, "theta": theta})
    x = arrays.result(u.shape, out, dtype)

    def run(points: np.ndarray) -> int:
        return _run(surface, blocks.given(points), theta, mode, x, workers)

    flags = run_checked(run, u, x, mode, is_out=out is not None)
    warn_of_tails(flags, surface.tail_limits, "", depth=5)
    return arrays.deliver(x, out)


def draw(
    surface: Surface,
    source: RandomSource,
    theta: Any,
    shape: Shape,
    *,
    out: Any,
    workers: int,
    dtype: Any,
) -> Any:
    """Map the source's next uniforms, one for each variate, in C order."""
    arrays.refuse_wider("theta", np.shape(theta), shape)
    if arrays.is_special(theta):
        u = source.random(shape)
        return evaluate(surface, u, theta, mode=Mode.DRAW, out=out, workers=workers, dtype=dtype)
    workers, theta = arrays.as_workers(workers), np.broadcast_to(_checked(surface, theta), shape)
    x = arrays.result(shape, out, result_type(surface, dtype))
    _run(surface, random_points(surface.backend, source, x.size), theta, Mode.DRAW, x, workers)
    return arrays.deliver(x, out)


def _run(
    surface: Surface, points: Points, theta: np.ndarray, mode: int, x: np.ndarray, workers: int
) -> int:
    if np.may_share_memory(theta, x):  # drawn points pass through x before theta is read
        theta = theta.copy()

    def transform(u: Floats, part: Floats, at: int) -> int:
        return surface.kernel.map(u, blocks.read_or_one(theta, at, u.size), part, mode)

    return blocks.run(x, points, transform, workers)


def _checked(surface: Surface, values: Any) -> np.ndarray:
    """Refuse a parameter before anything is drawn or overwritten."""
    theta, (low, high) = arrays.as_real("theta", values), surface.parameter_range
    if theta.size and not (float(theta.min()) >= low and float(theta.max()) <= high):
        exact = theta.astype(np.float64)
        index, place = arrays.place_of("theta", ~((exact >= low) & (exact <= high)))
        refuse_parameter(surface, place, float(exact[index]))
    return theta


def refuse_parameter(surface: Surface, place: str, value: float) -> NoReturn:
    """Refuse a parameter that is NaN or out of range."""
    remedy = "Check its source." if np.isnan(value) else "Build the family on a wider range."
    raise ValueError(
        f"{place} is {value!r}, outside the family's range of {surface.parameter_range}. {remedy}"
    )
