"""The layout of a row, the arithmetic that every kernel keeps, and the codes that they share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._numerics.floats import ROUNDING, SMALLEST_NORMAL, Floats

# The columns of a row: its start in v, 1/width, and then the coefficients of 1, t, ..., t^5.
START = 0
INVERSE_WIDTH = 1
CONSTANT = 2
COLUMNS = 8
# A root row is for a linear density. It ends in inf, and has its rise and then this column.
NEAR = CONSTANT + 2
# In an integer-valued piece, t goes on the grid of the floats near this number. One step there
# outweighs the rounding of the polynomial, so an integer never falls back as v grows.
COARSEN = 16.0


class Mode:
    """What a point means. Plain integers, because an enum would double the cost of one float."""

    PPF = 0
    ISF = 1
    DRAW = 2  # as PPF, but finite at 0 and 1, and with no tail flags
    SIGNED = 3  # -v in the lower half and v in the upper, so that both tails keep their digits
    RANDOM = 11  # for the entry alone: as DRAW, with a generator in place of the points


class Ask:
    """What is wanted of a table at x. An ask or a mode is an operation."""

    CDF = 4
    SF = 5
    SIGNED = 6  # as in `Mode`
    PDF = 7
    PMF = 8
    LOG_PDF = 9
    LOG_PMF = 10


class Flag:
    """The bits that a kernel returns about the points that it met."""

    INVALID = 1  # a point that is no probability, or the log of no density
    LOWER_TAIL = 2
    UPPER_TAIL = 4
    REFUSED = 8  # a window, or a family's parameter
    ROUGH = 16  # a window whose draws could be far off
    VALLEY = 32  # a density where the rows are too light to show it
    TAILS = LOWER_TAIL | UPPER_TAIL
    UNSURE = TAILS | VALLEY
    BAD_WINDOW = REFUSED | ROUGH


def empty_rows(count: int) -> Floats:
    """Return room for rows, each of which fills one cache line."""
    room = np.empty((count + 1) * COLUMNS)
    first = -(room.ctypes.data // room.itemsize) % COLUMNS
    return room[first : first + count * COLUMNS].reshape(count, COLUMNS)


def for_a_kernel(rows: Floats) -> Floats:
    """Return read-only rows on cache lines. Those that are so already are not copied."""
    is_fit = not rows.flags.writeable and rows.flags.c_contiguous and rows.dtype == np.float64
    if is_fit and not rows.ctypes.data % (COLUMNS * rows.itemsize):
        return rows
    own = empty_rows(len(rows))
    own[:] = rows
    return frozen(own)


def frozen(rows: Any) -> Floats:
    """Make rows from `empty_rows` read-only for good."""
    rows.base.flags.writeable = rows.flags.writeable = False
    return rows


def rounds(rows: Floats) -> NDArray[np.bool_]:
    """Say which rows give integers plus the table's offset. Their 1/width is negative."""
    return np.signbit(rows[:, INVERSE_WIDTH])


def are_roots(rows: Floats) -> NDArray[np.bool_]:
    """Say which rows solve a quadratic."""
    return rows[:, COLUMNS - 1] == np.inf


def under_a_line(near: Any, t: Any) -> Any:
    """Return the share of a cell's width that holds the share t of its mass.

    Its density is a line, and `near` is that at the start over the sum of those at both ends.
    """
    mean = near + np.sqrt(np.fmax(near * near + (1 - 2 * near) * t, 0))
    return t / np.fmax(mean, SMALLEST_NORMAL)


def as_lines(rows: Floats) -> tuple[Floats, Floats]:
    """Return the rows with each root as a line in the share of its width, and each one's `near`."""
    is_root = are_roots(rows)
    lines = rows.copy()
    lines[is_root, NEAR:] = 0
    return lines, np.where(is_root, rows[:, NEAR], 0.5)


def first_values(rows: Floats, offset: float) -> Floats:
    """Return the x at each row's start."""
    return np.where(rounds(rows), rows[:, CONSTANT] + offset, rows[:, CONSTANT])


def serving(side: int, starts: Floats) -> NDArray[np.bool_]:
    """Say which rows of a half serve any v, before a later row or the fold takes over."""
    later = np.concatenate([starts[1:], [0.5 if side else 0.5 + ROUNDING]])
    return starts < np.minimum.accumulate(later[::-1])[::-1]


def rise_of(c: Any, t: Any) -> Any:
    """Return a row's polynomial less its constant, in the order that every kernel keeps."""
    return t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))))


def slope_of(c: Any, t: Any) -> Any:
    """Return the derivative of that polynomial."""
    return c[1] + t * (2 * c[2] + t * (3 * c[3] + t * (4 * c[4] + t * (5 * c[5]))))


def evaluate_rows(rows: Floats, v: Floats, offset: Floats | float = 0.0) -> Floats:
    """Evaluate each row at its own v, in the order of operations that every kernel keeps."""
    t = (v - rows[:, START]) * rows[:, INVERSE_WIDTH]
    if np.count_nonzero(is_root := are_roots(rows)):
        x = rows[:, CONSTANT] + rows[:, CONSTANT + 1] * np.fmin(under_a_line(rows[:, NEAR], t), 1)
        return np.where(is_root, x, evaluate_rows(as_lines(rows)[0], v, offset))
    rounding = rounds(rows)
    if some := np.count_nonzero(rounding):
        t = np.where(rounding, (COARSEN - t) - COARSEN, t)
    rise = rise_of(rows[:, CONSTANT:].T, t)
    x = rows[:, CONSTANT] + rise
    return np.where(rounding, (rows[:, CONSTANT] + np.trunc(rise)) + offset, x) if some else x


def clamped(x: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Clip as the compiled kernels do, where NaN becomes `low`."""
    x = np.where(x > low, x, low)
    return np.where(x < high, x, high)


def signed(u: Floats, mode: int) -> Floats:
    """Return the points as `Mode.SIGNED` takes them. The point 1/2 belongs to the lower half."""
    if mode == Mode.SIGNED:
        return u
    return np.copysign(np.minimum(u, 1 - u), -((u - 0.5) if mode == Mode.ISF else (0.5 - u)))


def unsigned(p: Floats) -> Floats:
    """Return signed probabilities as plain ones."""
    return np.where(np.signbit(p), -p, 1 - p)


def of_signed(p: Floats, ask: int) -> Floats:
    """Return the CDF or the survival function from signed probabilities, or those as they are."""
    if ask == Ask.SIGNED:
        return p
    v = np.abs(p)
    rest = 1 - v
    # Each is rounded into x's own step, so that the quantile there is still x.
    if ask == Ask.SF:
        return np.where(np.signbit(p), rest + 2.0**-53 * (1 - rest > v), v)
    return np.where(np.signbit(p), v, rest - 2.0**-53 * (1 - rest < v))


def mass_between(before: Floats, after: Floats) -> Floats:
    """Return the mass from one signed probability up to another, with the digits of the tails."""
    return np.maximum((before - after) + (np.signbit(before) & ~np.signbit(after)), 0)


def tail_flags(p: Floats, is_far: Any, ask: int = Ask.SIGNED) -> Any:
    """Return the flag of each far point's tail, unless what is asked is the other tail."""
    is_lower = np.signbit(p)
    matters = is_far & np.where(is_lower, ask != Ask.SF, ask != Ask.CDF)
    return matters * np.where(is_lower, Flag.LOWER_TAIL, Flag.UPPER_TAIL)


def is_unknown(p: Floats, flags: Any, mode: int) -> Any:
    """Say which flagged quantiles are NaN. A point that may be a uniform always gets a value."""
    return (flags != 0) & (np.abs(p) < ROUNDING) & (mode < Mode.DRAW)
