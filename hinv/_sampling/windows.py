"""Draws with a window of their own: `domain=` on a call, and what is said of bad windows."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from .._numerics.floats import SIDE_NAMES, Floats, Window
from .._tables.kernels.rows import Ask, Flag
from .._tables.kernels.window import ERRORS_IN_A_BOUND, Spans, is_only_narrow, map_in_windows, spans
from .._tables.many_laws import ChosenLaws
from . import blocks
from .evaluator import Evaluator
from .uniforms import Points

# A tail limit that is offered lies this far under the window's mass, so that its bound is small.
_OFFERED_DEPTH = 1e-6
_DEEPEST_LIMIT = 1e-300

# The law's own probability of a side's tail from x on, or None if it cannot tell.
TrueTail = Callable[[int, float], float | None]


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
        raise ValueError(
            "`domain` has an end too large for float64. Use -inf or inf for an open end."
        ) from None


class InWindows(Evaluator):
    """Runs a generator's kernel on points that each have their own window."""

    names: tuple[str, ...] = ("domain[0]", "domain[1]")
    deeper = "generator"
    _own_table = "give it as the `domain` of NumericalInverse"

    def __init__(self, table: Any, true_tail: TrueTail | None = None) -> None:
        self.table = table
        self._true_tail = true_tail

    def _for_a_lazy_job(self) -> Evaluator:
        return InWindows(self.table) if self._true_tail else self

    def _map_block(
        self, u: Floats, more: Sequence[np.ndarray], at: int, x: Floats, mode: int
    ) -> int:
        low, high = (blocks.read_or_one(end, at, u.size) for end in more)
        return self.table.kernel.window(u, low, high, x, mode, self.table.accuracy.numbers)

    def _laws_at(self, more: Sequence[np.ndarray], at: int, count: int) -> tuple[Any, Any, Any]:
        """Return the kernel of these points, where their tails go flat, and their supports."""
        return self.table.kernel, self.table.flat_below, self.table.support

    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Map the points, and refuse the first bad window."""
        found: list[tuple[int, int, int]] = []

        def transform(u: Floats, part: Floats, at: int) -> int:
            flags = self._map_block(u, more, at, part, mode)
            if flags & (Flag.REFUSED | Flag.ROUGH):
                found.append((at, u.size, flags))
            if flags & Flag.REFUSED:
                part[:] = 0  # NaN would not cast to an integer type
            return flags

        flags = blocks.run(x, points, transform, workers)

        def subject(place: int, window: Window) -> str:
            index = ", ".join(map(str, np.unravel_index(place, x.shape)))
            return f"`domain`{f' at index {index}' * bool(index)} is {window}"

        for at, count, _ in sorted(found):
            self.speak(more, at, count, subject)
        return flags

    @np.errstate(all="ignore")
    def speak(
        self, more: Sequence[np.ndarray], at: int, count: int,
        subject_of: Callable[[int, Window], str],
    ) -> None:  # fmt: skip
        """Refuse the first window of a block that is bad, or whose draws would be far off."""
        lows, highs = (blocks.read(end, at, count) for end in more[-2:])
        kernel, flat_below, supports = self._laws_at(more, at, count)
        seen = spans(kernel, lows, highs, flat_below, self.table.accuracy.numbers)
        is_bad = seen.refused | (seen.rough & ~is_only_narrow(kernel, lows, highs, seen))
        if not is_bad.any():
            return
        first = int(is_bad.argmax())
        window = float(lows[first]), float(highs[first])
        one = Spans(*(field[first] for field in seen))
        subject = subject_of(at + first, window)
        if one.refused:
            low, high = (float(np.broadcast_to(end, count)[first]) for end in supports)
            kernel.ask(lows, tails := np.empty(count), Ask.SIGNED)
            _refuse_if_empty(subject, window, (low, high), one)
            self._refuse_beyond(subject, window, side=int(not np.signbit(tails[first])))
        mass = float(one.below + one.above)
        in_tail = one.error < self.table.u_resolution
        error = min(ERRORS_IN_A_BOUND * one.error / mass, 1) if mass else 1
        setting = "`tail_resolution` and `tail_limit`" if in_tail else "`u_resolution`"
        cause = f" That is set by the {self.deeper}'s {setting}." if self.deeper else ""
        raise ValueError(
            f"{subject}, with a mass of only {mass:.1e}, so its u-error may be as large as "
            f"{error:.1g}.{cause} To have a table for this window alone, {self._own_table}."
        )

    def _refuse_beyond(self, subject: str, window: Window, side: int) -> NoReturn:
        remedy = f"To have a table for this window alone, {self._own_table}."
        if self.deeper:
            limit = _DEEPEST_LIMIT
            further = f" If it lies further out still, {self._own_table}."
            if self._true_tail and (tail := self._true_tail(side, window[1 - side])) is not None:
                limit = _limit_that_serves(subject, tail)
                further = ""
            remedy = f"Build the generator with tail_limit={limit:g}.{further}"
        raise ValueError(
            f"{subject}, beyond the table's {SIDE_NAMES[side]} tail, which ends at a probability "
            f"of {self.table.tail_limits[side]:.2g}. {remedy}"
        )


class InWindowsOfMany(InWindows):
    """The same for a family or a batch. The parameters come before the window's ends."""

    deeper = ""
    _own_table = "give its law to NumericalInverse, with this `domain`"

    def __init__(self, by: Evaluator) -> None:
        super().__init__(by.table)
        self.names = (*by.names, *InWindows.names)
        self._by = by

    def check(self, *more: np.ndarray) -> None:
        """Refuse a parameter that is NaN or out of range."""
        self._by.check(*more[:-2])

    def _chosen(self, more: Sequence[np.ndarray], at: int, count: int) -> ChosenLaws:
        return ChosenLaws(self.table, [blocks.read(each, at, count) for each in more[:-2]])

    def _laws_at(self, more: Sequence[np.ndarray], at: int, count: int) -> tuple[Any, Any, Any]:
        laws = self._chosen(more, at, count)
        return laws, laws.flag_below, laws.support

    def _map_block(
        self, u: Floats, more: Sequence[np.ndarray], at: int, x: Floats, mode: int
    ) -> int:
        low, high = (blocks.read(end, at, u.size) for end in more[-2:])
        laws = self._chosen(more, at, u.size)
        with np.errstate(all="ignore"):
            x[:], flags = map_in_windows(laws, u, low, high, mode, self.table.accuracy.numbers)
        return flags


def _refuse_if_empty(subject: str, window: Window, support: Window, seen: Spans) -> None:
    low, high = window
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{subject}. Use -inf or inf, and not NaN, for an open end.")
    if low > high:
        raise ValueError(f"{subject}, which is reversed. Give the lower end first.")
    if high < support[0] or low > support[1] or low == math.inf or high == -math.inf:
        raise ValueError(f"{subject}, outside the law's support of {support}.")
    if not np.isnan(seen.error):
        raise ValueError(f"{subject}, and holds none of the law's values. Widen it.")


def _limit_that_serves(subject: str, tail: float) -> float:
    if tail * _OFFERED_DEPTH > _DEEPEST_LIMIT:
        return float(f"1e{math.floor(math.log10(tail * _OFFERED_DEPTH))}")
    if not tail > _DEEPEST_LIMIT / _OFFERED_DEPTH**0.5:
        raise ValueError(
            f"{subject}, beyond the table, and too far out for any `tail_limit`. Build a "
            "generator for it, with this as the `domain` of NumericalInverse."
        )
    return _DEEPEST_LIMIT
