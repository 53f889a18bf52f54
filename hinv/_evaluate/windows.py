"""Draws with a window of their own: `domain=` on a call, and what is said of bad windows."""

import functools
import math
import warnings
from typing import Any, NoReturn

import numpy as np

from .._errors import ResolutionWarning, TailWarning
from .._laws.inputs import TOO_LARGE_AN_END
from .._laws.law import SIDE_NAMES, Law
from .._laws.probing import probing
from .._streams.points import BLOCK, Points, random_points
from .._streams.sources import RandomSource, Shape
from .._table.rows import Flag, Floats, Mode
from .._table.table import Table
from .._table.window import ERRORS_IN_A_BOUND, Spans, spans
from . import arrays, blocks
from .calls import result_type

# A tail limit that is offered lies this far under the window's mass, so that its bound is small.
_OFFERED_DEPTH = 1e-6
_DEEPEST_LIMIT = 1e-300


def ends_of(domain: Any) -> tuple[Any, Any]:
    """Return the two ends, with whole numbers as floats so that they take the short way."""
    try:
        low, high = domain
    except (TypeError, ValueError):
        raise ValueError(
            f"`domain` must be a pair (low, high) of numbers or arrays, not {domain!r:.80}."
        ) from None
    if low is None or high is None:
        raise TypeError(f"`domain` is {domain!r:.80}. Use -inf or inf for an open end, not None.")
    try:
        return float(low) if type(low) is int else low, float(high) if type(high) is int else high
    except OverflowError:
        raise ValueError(f"`domain` {TOO_LARGE_AN_END}") from None


def evaluate(
    table: Table, law: Law | None, points: Any, low: Any, high: Any, *,
    mode: int, out: Floats | None, workers: int, dtype: Any,
) -> Any:  # fmt: skip
    """Map points of any kind, each within its window."""
    workers, dtype = arrays.as_workers(workers), result_type(table, dtype)
    if any(map(arrays.is_special, (points, low, high))):
        job = functools.partial(
            evaluate, table, None, mode=mode, out=None, workers=workers, dtype=dtype
        )
        return arrays.map_special(job, [points, low, high], out, dtype)
    name = "q" if mode == Mode.ISF else "u"
    u, low, high = arrays.broadcast({name: points, "domain[0]": low, "domain[1]": high})
    if mode == Mode.DRAW:
        arrays.refuse_outside_unit(u)
    x = arrays.result(u.shape, out, dtype)
    return _fill(table, law, blocks.given(u), (u, low, high), mode, x, out, workers)


def draw(
    table: Table, law: Law | None, source: RandomSource, shape: Shape | None, low: Any, high: Any,
    *, out: Floats | None, workers: int, dtype: Any,
) -> Any:  # fmt: skip
    """Map the source's next uniforms. With no shape, there is one for each window."""
    if shape is None:
        shape = np.broadcast_shapes(np.shape(low), np.shape(high))
    for end in (low, high):
        arrays.refuse_wider("domain", np.shape(end), shape)
    if arrays.is_special(low) or arrays.is_special(high):
        u = source.random(shape)
        return evaluate(
            table, law, u, low, high, mode=Mode.DRAW, out=out, workers=workers, dtype=dtype
        )
    workers, x = arrays.as_workers(workers), arrays.result(shape, out, result_type(table, dtype))
    ends = arrays.broadcast(
        {"size": np.broadcast_to(0.0, shape), "domain[0]": low, "domain[1]": high}
    )
    points = random_points(table.backend, source, x.size)
    return _fill(table, law, points, ends, Mode.DRAW, x, out, workers)


def _fill(
    table: Table, law: Law | None, points: Points, inputs: Any, mode: int,
    x: np.ndarray, out: Floats | None, workers: int,
) -> Any:  # fmt: skip
    _, low, high = inputs
    # A refusal must leave the inputs as they were.
    shared = out is not None and any(np.may_share_memory(x, array) for array in inputs)
    work = np.empty_like(x) if shared else x
    found: list[tuple[int, int]] = []

    def transform(u: Floats, part: Floats, at: int) -> int:
        ends = (blocks.read_or_one(end, at, u.size) for end in (low, high))
        flags = table.kernel.window(u, next(ends), next(ends), part, mode, table.accuracy)
        if flags & (Flag.REFUSED | Flag.ROUGH):
            found.append((at, flags))
        if flags & Flag.REFUSED:
            part[:] = 0  # NaN would not cast to an integer type
        return flags

    flags = blocks.run(work, points, transform, workers)
    if flag := (flags & Flag.REFUSED) or (flags & Flag.ROUGH):
        _speak(table, law, low, high, min(at for at, seen in found if seen & flag), flag)
    if shared:
        x[...] = work
    return arrays.deliver(x, out)


def _speak(
    table: Table, law: Law | None, low: np.ndarray, high: np.ndarray, at: int, flag: int
) -> None:
    """Find the first window with this flag in the block from `at` on, and refuse it or warn."""
    lows, highs = (blocks.read(end, at, min(BLOCK, end.size - at)) for end in (low, high))
    with np.errstate(all="ignore"):
        seen = spans(table.kernel, lows, highs, table.flat_below, table.accuracy)
    first = int((seen.refused if flag == Flag.REFUSED else seen.rough).argmax())
    index = ", ".join(map(str, np.unravel_index(at + first, low.shape)))
    window, one = (
        (float(lows[first]), float(highs[first])),
        Spans(*(field[first] for field in seen)),
    )
    subject = f"`domain`{f' at index {index}' * bool(index)} is {window}"
    if flag == Flag.REFUSED:
        _refuse(table, law, subject, window, one)
    mass, in_tail = float(one.below + one.above), one.error < table.u_resolution
    warnings.warn(
        f"{subject}, with a mass of only {mass:.1e}, so its u-error may be as large as "
        f"{min(ERRORS_IN_A_BOUND * one.error / mass, 1) if mass else 1:.1g}. Build the generator "
        f"with a smaller {'`tail_resolution` and `tail_limit`' if in_tail else '`u_resolution`'}.",
        TailWarning if in_tail else ResolutionWarning,
        stacklevel=6,
    )


def _refuse(
    table: Table, law: Law | None, subject: str, window: tuple[float, float], seen: Spans
) -> NoReturn:
    low, high = window
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{subject}. Use -inf or inf, and not NaN, for an open end.")
    if low > high:
        raise ValueError(f"{subject}, which is reversed. Give the lower end first.")
    if high < table.support[0] or low > table.support[1] or low == math.inf or high == -math.inf:
        raise ValueError(f"{subject}, outside the law's support of {table.support}.")
    if not np.isnan(seen.error):
        raise ValueError(f"{subject}, and holds none of the law's values. Widen it.")
    side, limit = int(low > table.quantiles(0, np.array([0.5]))[0]), _DEEPEST_LIMIT
    further = " If it lies further out still, give it as the `domain` of NumericalInverse."
    if law is not None:
        with probing():
            tail = law.tail_anywhere(side, np.array([low if side else high]))[0]
        # A list of values ends with its table, and so cannot tell how far out the window lies.
        if not (law.discrete and tail == 0 and table.tail_limits[side] > _DEEPEST_LIMIT):
            limit, further = _limit_that_serves(subject, tail), ""
    raise ValueError(
        f"{subject}, beyond the table's {SIDE_NAMES[side]} tail, which ends at a probability of "
        f"{table.tail_limits[side]:.2g}. Build the generator with tail_limit={limit:g}." + further
    )


def _limit_that_serves(subject: str, tail: float) -> float:
    if tail * _OFFERED_DEPTH > _DEEPEST_LIMIT:
        return float(f"1e{math.floor(math.log10(tail * _OFFERED_DEPTH))}")
    if not tail > _DEEPEST_LIMIT / _OFFERED_DEPTH**0.5:
        raise ValueError(
            f"{subject}, beyond the table, and too far out for any `tail_limit`. Build a "
            "generator for it, with this as the `domain` of NumericalInverse."
        )
    return _DEEPEST_LIMIT
