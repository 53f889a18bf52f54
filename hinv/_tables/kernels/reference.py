"""The NumPy kernel: the reference for the compiled paths, and the fallback without them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from .forward import Forward
from .rows import COLUMNS, START, Ask, Flag, Mode, evaluate_rows, rounds
from .window import Resolutions, map_in_windows

# Points mapped at once: enough to hide NumPy's overhead, few enough to stay in cache.
_CHUNK = 8192


def mix(factor: Floats, d: int, z: Floats) -> None:
    """Multiply the d rows of z by a lower triangle, with each sum in the order of its columns."""
    mixed = factor[:, :1] * z[0]
    for k in range(1, d):
        mixed[k:] += factor[k:, k, None] * z[k]
    z[...] = mixed


class ReferenceKernel:
    """Finds rows by plain bisection, so that it shares no logic with the compiled guide."""

    def __init__(
        self,
        rows: Floats,
        lower_rows: int,
        support: tuple[float, float],
        flag_below: tuple[float, float],
        offset: float = 0.0,
    ) -> None:
        self.memory = rows.tobytes()
        rows = np.frombuffer(self.memory).reshape(-1, COLUMNS)
        self._halves = (rows[:lower_rows], rows[lower_rows:])
        self._starts = [np.ascontiguousarray(half[:, START]) for half in self._halves]
        self.support = support
        self.flag_below = flag_below
        self.offset = offset
        self.rounds = bool(rounds(rows).any())

    @functools.cached_property
    def forward(self) -> Forward:
        """The way from x back to v."""
        return Forward(*self._halves, self.offset, self.support)

    def map(self, u: Floats, x: Floats, mode: int) -> int:
        """Fill the contiguous array x, which may be u itself, and return the flags raised."""
        u = u.reshape(-1)
        x = x.reshape(-1)
        flags = 0
        with np.errstate(all="ignore"):
            for at in range(0, u.size, _CHUNK):
                flags |= self._map_chunk(u[at : at + _CHUNK].copy(), x[at : at + _CHUNK], mode)
        return flags

    def map_float(self, u: object, mode: int) -> float | None:
        """Return the value at u, or None if u is no float or raises a flag."""
        if not isinstance(u, float):
            return None
        point = np.array([u])
        return None if self.map(point, point, mode) else float(point[0])

    def ask(self, x: Floats, result: Floats, ask: int) -> int:
        """Fill the result, which may be x itself, with the table's CDF or another `Ask`."""
        x = x.reshape(-1)
        result = result.reshape(-1)
        for at in range(0, x.size, _CHUNK):
            result[at : at + _CHUNK] = self.forward.ask(x[at : at + _CHUNK], ask)
        return 0

    def nearest_inside(self, end: Floats, inward: Floats) -> Floats:
        """Return the value nearest to a window's end. Among integers, the end itself is none."""
        if not self.rounds:
            return end
        k = np.rint(end - self.offset)
        k += inward * (inward * ((k + self.offset) - end) < 0)
        return np.where(self.forward.ask(end, Ask.PDF) > 0, end, k + self.offset)

    def ask_float(self, x: object, ask: int) -> float | None:
        """Return the answer at x, or None if x is no float."""
        return float(self.forward.ask(np.array([x]), ask)[0]) if isinstance(x, float) else None

    def window(
        self, u: Floats, low: Floats, high: Floats, x: Floats, mode: int, accuracy: Resolutions
    ) -> int:
        """Fill x with quantiles of the law cut to each window. One end may serve all points."""
        with np.errstate(all="ignore"):
            u, low, high = np.broadcast_arrays(u, low, high)
            x[...], flags = map_in_windows(self, u, low, high, mode, accuracy)
        return flags

    def window_float(
        self, u: object, low: object, high: object, mode: int, accuracy: Resolutions
    ) -> float | None:
        """Return the value in one window, or None if a number is no float or raises a flag."""
        if not all(isinstance(number, float) for number in (u, low, high)):
            return None
        x, lows, highs = np.array([[u], [low], [high]])
        return None if self.window(x, lows, highs, x, mode, accuracy) else float(x[0])

    @staticmethod
    def map_columns(kernels: Sequence[Any], u: Floats, x: Floats, mode: int) -> int:
        """Fill each column of x from its own kernel. Signed points come column after column."""
        d = len(kernels)
        flags = 0
        columns = u.reshape(d, -1) if mode == Mode.SIGNED else u.reshape(-1, d).T
        for k, kernel in enumerate(kernels):
            column = columns[k].copy()
            flags |= kernel.map(column, column, mode)
            x.reshape(-1, d)[:, k] = column
        return flags

    def draw_sobol(self, x: Floats, numbers: Floats, d: int, at: int, mapped: bool) -> int:
        """Fill x with Sobol values from place `at` on. c/sobol.c says what `numbers` holds."""
        shift, *directions = numbers.view(np.uint64)
        for start in range(0, x.size, _CHUNK):
            index, k = np.divmod(np.arange(at + start, at + min(start + _CHUNK, x.size)), d)
            gray = (index ^ (index >> 1)).astype(np.uint64)
            bits = shift[k]
            for digit, row in enumerate(directions):
                bits ^= row[k] * (gray >> digit & 1)
            x[start : start + _CHUNK] = bits.view(np.float64) - 1
        return self.map(x, x, Mode.DRAW) if mapped else 0

    def _map_chunk(self, u: Floats, x: Floats, mode: int) -> int:
        upper = u < 0.5 if mode == Mode.ISF else u > 0.5
        if mode == Mode.SIGNED:
            upper = ~np.signbit(u)
            u = np.abs(u)
        valid = (u >= 0) & (u <= 1)
        flags = 0 if valid.all() else Flag.INVALID
        x[~valid] = np.nan
        folded = np.abs(np.minimum(u, 1 - u))
        for half, chosen in enumerate((valid & ~upper, valid & upper)):
            places = np.flatnonzero(chosen)
            v = folded[places]
            row = np.searchsorted(self._starts[half], v, side="right") - 1
            values = evaluate_rows(self._halves[half].take(row, axis=0), v, self.offset)
            if mode != Mode.DRAW:
                at_the_end = (v == 0) & (mode != Mode.SIGNED)
                values[at_the_end] = self.support[half]
                if (~at_the_end & (v < self.flag_below[half])).any():
                    flags |= Flag.LOWER_TAIL << half
            x[places] = values
        return flags
