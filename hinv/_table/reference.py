"""The NumPy kernel: the reference for the compiled paths, and the fallback without them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The columns of a row: its start in v, 1/width, and then the coefficients of 1, t, ..., t^5.
START, INVERSE_WIDTH, CONSTANT = 0, 1, 2
COLUMNS = 8
# In a row that rounds, t is put on the grid of the floats near this number. One step on that grid
# outweighs the rounding of the polynomial, so an integer never falls back as v grows.
COARSEN = 16.0

# Points mapped at once: enough to hide NumPy's overhead, few enough to stay in cache.
_CHUNK = 8192


class Mode:
    """What a point means. Plain integers, because an enum would double the cost of one float."""

    PPF = 0
    ISF = 1
    DRAW = 2  # as PPF, but finite at 0 and 1, and with no tail flags


class Flag:
    """The bits that a kernel returns about the points that it met."""

    INVALID = 1
    LOWER_TAIL = 2
    UPPER_TAIL = 4


def rounds(rows: Floats) -> NDArray[np.bool_]:
    """Say which rows give integers plus the table's offset. Their 1/width is negative."""
    return np.signbit(rows[:, INVERSE_WIDTH])


def first_values(rows: Floats, offset: float) -> Floats:
    """Return the x at each row's start."""
    return np.where(rounds(rows), rows[:, CONSTANT] + offset, rows[:, CONSTANT])


def evaluate_rows(rows: Floats, v: Floats, offset: float = 0.0) -> Floats:
    """Evaluate each row at its own v, in the order of operations that every kernel keeps."""
    t, rounding = (v - rows[:, START]) * rows[:, INVERSE_WIDTH], rounds(rows)
    if some := np.count_nonzero(rounding):
        t = np.where(rounding, (COARSEN - t) - COARSEN, t)
    rise = t * rows[:, COLUMNS - 1]
    for column in range(COLUMNS - 2, CONSTANT, -1):
        rise += rows[:, column]
        rise *= t
    x = rows[:, CONSTANT] + rise
    return np.where(rounding, (rows[:, CONSTANT] + np.trunc(rise)) + offset, x) if some else x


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
        self.memory, self._offset = rows.tobytes(), offset
        rows = np.frombuffer(self.memory).reshape(-1, COLUMNS)
        self._halves = (rows[:lower_rows], rows[lower_rows:])
        self._starts = [np.ascontiguousarray(half[:, START]) for half in self._halves]
        self._support = support
        self._flag_below = flag_below

    def map(self, u: Floats, x: Floats, mode: int) -> int:
        """Fill the contiguous array x, which may be u itself, and return the flags raised."""
        u, x = u.reshape(-1), x.reshape(-1)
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

    def _map_chunk(self, u: Floats, x: Floats, mode: int) -> int:
        valid = (u >= 0) & (u <= 1)
        flags = 0 if valid.all() else Flag.INVALID
        x[~valid] = np.nan
        upper = u < 0.5 if mode == Mode.ISF else u > 0.5
        folded = np.abs(np.minimum(u, 1 - u))
        for half, chosen in enumerate((valid & ~upper, valid & upper)):
            places = np.flatnonzero(chosen)
            v = folded[places]
            row = np.searchsorted(self._starts[half], v, side="right") - 1
            values = evaluate_rows(self._halves[half].take(row, axis=0), v, self._offset)
            if mode != Mode.DRAW:
                values[v == 0] = self._support[half]
                if ((v > 0) & (v < self._flag_below[half])).any():
                    flags |= Flag.LOWER_TAIL << half
            x[places] = values
        return flags
