"""The table of one law: a spline of its quantile function."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._numerics.accuracy import Accuracy
from .._numerics.floats import WHOLE_LINE, Floats, Indices, Mask, Window
from .kernels.backends import Kernel, backend, make_kernel
from .kernels.loops import Facts
from .kernels.rows import (
    COLUMNS,
    CONSTANT,
    INVERSE_WIDTH,
    START,
    Ask,
    Mode,
    evaluate_rows,
    first_values,
    rounds,
)
from .kernels.spline_reference import SplineReference
from .table import INFINITE, Arrays, Table, damaged, require

# The most rows that a table may have: 640 MB. It also bounds what a file can make us allocate.
MAX_ROWS = 10_000_000
# One float holds this much of a density only beside a very strong pole, or in a very narrow law.
_SURELY_AN_ATOM = 1e-3
_NO_FACTS = Facts(Accuracy())


@dataclass(frozen=True, eq=False)
class Spline(Table):
    """A quantile function as polynomial rows in v = min(u, 1 - u).

    The first `lower_rows` rows serve u <= 1/2, and the others u > 1/2. In each half the starts
    rise from 0, and a row serves start <= v < the next start.
    """

    rows: Floats
    lower_rows: int
    support: tuple[float, float]
    order: int
    u_resolution: float
    tail_resolution: float
    tail_limits: tuple[float, float]
    # The stretch of x, if any, where neighbouring floats are further apart than the resolution.
    float_limited: tuple[float, float] | None = None
    offset: float = 0.0  # what integer-valued pieces add to their integers
    # The v under which each tail is flat short of the support's end, or 0 if it never is.
    flat_below: tuple[float, float] = field(init=False)
    backend: str = field(init=False)
    kernel: Kernel = field(init=False, repr=False)

    def __post_init__(self) -> None:
        outermost = first_values(self.rows[[0, self.lower_rows]], self.offset).tolist()
        lower, upper = (
            limit if _is_flat_before(x, end) else 0.0
            for limit, x, end in zip(self.tail_limits, outermost, self.support, strict=True)
        )
        name = backend()
        facts = Facts(self.accuracy, flat_below=(lower, upper), offset=self.offset)
        kernel = spline_kernel(name, self.rows, self.lower_rows, self.support, facts)
        memory: Any = getattr(kernel, "memory", kernel)  # the kernel's own rows, read-only
        rows = np.frombuffer(memory).reshape(-1, COLUMNS)
        vars(self).update(rows=rows, backend=name, kernel=kernel, flat_below=(lower, upper))

    version = INFINITE

    def to_arrays(self) -> dict[str, Any]:
        return self.fields() | {"float_limited": self.float_limited or ()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        rows = arrays["rows"].astype(np.float64)
        lower_rows = int(arrays["lower_rows"])
        support, limits, coarse = (
            tuple(arrays[name].tolist()) for name in ("support", "tail_limits", "float_limited")
        )
        order = int(arrays["order"])
        resolutions = float(arrays["u_resolution"]), float(arrays["tail_resolution"])
        offset = float(arrays.get("offset", 0.0))
        require(
            offset=math.isfinite(offset),
            rows=rows.shape[1] == COLUMNS and are_numbers(rows, arrays["version"] == INFINITE),
            lower_rows=0 < lower_rows < len(rows),
            support=len(support) == 2 and support[0] <= support[1],
            float_limited=not coarse or (len(coarse) == 2 and coarse[0] <= coarse[1]),
            tail_limits=len(limits) == 2 and all(0 < limit <= 0.5 for limit in limits),
            order=order in (1, 3, 5),
            resolution=all(0 < resolution < 1 for resolution in resolutions),
        )
        if "offset" not in arrays and (rows[:, INVERSE_WIDTH] < 0).any():
            raise damaged("a row has a negative width")
        check_quantiles(rows, lower_rows, support, offset)
        return cls(rows, lower_rows, support, order, *resolutions, limits, coarse or None, offset)

    @property
    def size(self) -> tuple[int, int]:
        return self.intervals, self.rows.nbytes

    @property
    def intervals(self) -> int:
        """The number of rows, counting once an atom that the fold at 1/2 cuts in two."""
        lower, upper = self.rows[self.lower_rows - 1], self.rows[-1]
        shared = lower[CONSTANT] == upper[CONSTANT] and not (
            lower[CONSTANT + 1 :].any() or upper[CONSTANT + 1 :].any()
        )
        return len(self.rows) - int(shared)

    @property
    def reaches_infinity(self) -> bool:
        """Whether inf is one of the variates."""
        return bool(self.rows[self.lower_rows, CONSTANT] == math.inf)

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        rounding = rounds(self.rows)
        values = first_values(self.rows, self.offset)
        sloped = (self.rows[:, INVERSE_WIDTH] != 0) & self.rows[:, CONSTANT + 1 :].any(axis=1)
        if (sloped & ~rounding).any() or self.reaches_infinity or (values % 1).any():
            return None
        return int(values[0]), int(values[self.lower_rows])

    def half(self, side: int) -> Floats:
        """Return the rows of the lower (0) or upper (1) half."""
        return self.rows[self.lower_rows :] if side else self.rows[: self.lower_rows]

    def spans(self, side: int) -> tuple[Floats, Floats]:
        """Return the first and the last v that each row of a half serves."""
        first = self.half(side)[:, START]
        return first, last_served(first, side)

    @functools.cached_property
    def has_atoms(self) -> bool:
        """Whether the law has an atom that is heavier than the resolution."""
        return has_heavy_steps(self.rows, np.array([0, self.lower_rows]), self.u_resolution)

    def constants(self) -> Floats:
        """Return the values of the constant rows, sorted: atoms, and the flat ends of the tails."""
        return np.unique(self.rows[self.rows[:, INVERSE_WIDTH] == 0, CONSTANT])

    def is_float_limited(self, x: Floats) -> Mask:
        """Say which x lie where floats are too coarse. A step there may be a steep density."""
        low, high = self.float_limited or (np.inf, -np.inf)
        return (x >= low) & (x <= high)

    def knots(self) -> Floats:
        """Return the x at which rows meet, sorted. An atom has one on each side of its step."""
        x = first_values(self.rows, self.offset)
        steps = x[self.rows[:, INVERSE_WIDTH] <= 0]
        return np.unique(np.concatenate([x, np.nextafter(steps, -np.inf)]))

    def inner_knots(self) -> list[tuple[Floats, Floats]]:
        """Return x and v where each half's rows begin, after its outermost, and at the fold."""
        middle = self.rows[self.lower_rows - 1 : self.lower_rows]
        halves = (
            self.rows[1 : self.lower_rows],
            np.concatenate([self.rows[self.lower_rows + 1 :], middle]),
        )
        return [(half[:, CONSTANT], half[:, START]) for half in halves]

    def ask(self, x: Floats, ask: int = Ask.CDF) -> Floats:
        """Return the table's own CDF at x, or another of its functions."""
        return self.kernel.run(ask, x)

    def quantiles(self, side: int, v: Floats) -> Floats:
        """Return ppf(v) for the lower half, or isf(v) for the upper one, with no warning."""
        return self.kernel.run(Mode.ISF if side else Mode.PPF, v)


def spline_kernel(
    name: str, rows: Floats, lower_rows: int, support: Window = WHOLE_LINE, facts: Facts = _NO_FACTS
) -> Kernel:
    """Return the named back end's kernel, which has its own copy of the rows."""
    rows = np.require(rows, np.float64, ["C", "A"])
    facts = facts._replace(has_atoms=bool(rows[:, INVERSE_WIDTH].min() < 0))
    ends = np.array(support, np.float64)
    return make_kernel(name, SplineReference, facts, None, (lower_rows,), rows, ends)


def _is_flat_before(outermost: float, end: float) -> bool:
    """Say whether a tail's last row stops short of the support's end, by more than rounding."""
    return outermost != end and (math.isinf(end) or abs(outermost - end) > 2 * math.ulp(end))


def last_served(starts: Floats, side: int) -> Floats:
    """Return the last v of each row of a half. The point 1/2 belongs to the lower half."""
    last = np.concatenate([starts[1:], [0.5]])
    last.view(np.int64)[: None if side else -1] -= 1  # the float before, as these are positive
    return last


def are_numbers(rows: np.ndarray, may_reach_infinity: bool) -> bool:
    """Only a constant row may be inf."""
    sound = np.isfinite(rows)
    if may_reach_infinity:
        constant = ~(rows[:, INVERSE_WIDTH:] != (0, np.inf, 0, 0, 0, 0, 0)).any(axis=1)
        sound[constant & ~rounds(rows), CONSTANT] = True
    return bool(sound.all())


def check_quantiles(
    rows: np.ndarray, lower_rows: int, support: tuple[float, ...], offset: float
) -> None:
    """Require ordered starts, and finite quantiles that rise from row to row within the support."""
    if (rows[rounds(rows), CONSTANT] % 1).any():
        raise damaged("an integer-valued piece does not start at an integer")
    halves = []
    for side, half in enumerate((rows[:lower_rows], rows[lower_rows:])):
        starts = half[:, START]
        ordered = (starts[1:] > starts[:-1]).all() and starts[-1] <= 0.5
        if starts[0] != 0 or np.signbit(starts[0]) or not ordered:
            raise damaged("its rows are out of order")
        last = last_served(starts, side)
        with np.errstate(all="ignore"):
            t = (last - starts) * np.abs(half[:, INVERSE_WIDTH])
            bound = np.abs(half[:, CONSTANT + 1 :] / 64).sum(axis=1)
            if not ((t >= 0) & (t <= 2) & np.isfinite(bound)).all():
                raise damaged("a row is wider than its polynomial")
            ends = np.column_stack(
                [first_values(half, offset), evaluate_rows(half, last, offset)]
            ).ravel()
        halves.append(ends[::-1] if side else ends)
    x = np.concatenate([support[:1], *halves, support[1:]])
    if not (
        np.isfinite(x[1:-1]).sum() == 2 * np.isfinite(rows[:, CONSTANT]).sum()
        and (x[1:] >= x[:-1]).all()
    ):
        raise damaged("its quantiles do not rise")


def has_heavy_steps(rows: Floats, firsts: Indices, resolution: float) -> bool:
    """Say whether rows give integers, or a constant one is heavy. Each half starts at a `first`."""
    ends = np.append(rows[1:, START], 0.5)
    ends[firsts[1:] - 1] = 0.5
    is_heavy = (rows[:, INVERSE_WIDTH] == 0) & (ends - rows[:, START] > resolution)
    # Where floats are too coarse for a steep density, its steps lie on neighbouring floats.
    values = np.unique(rows[is_heavy, CONSTANT])
    everything = np.unique(rows[:, CONSTANT])
    has_neighbour = np.isin(np.nextafter(values, [[-np.inf], [np.inf]]), everything).any(axis=0)
    is_whole = np.isin(values, rows[is_heavy & (ends - rows[:, START] > _SURELY_AN_ATOM), CONSTANT])
    return bool(rounds(rows).any() or (~has_neighbour | is_whole).any())
