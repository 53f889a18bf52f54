"""The immutable table that stands between the set-up and the kernel."""

import functools
import hashlib
import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from .backends import Kernel, backend, make_kernel, rows_of
from .rows import CONSTANT, INVERSE_WIDTH, START, Ask, Floats, Mode, first_values, rounds
from .window import Accuracy

# The most rows that a table may have: 640 MB. It also bounds what a file can make us allocate.
MAX_ROWS = 10_000_000


@dataclass(frozen=True, eq=False)
class Table:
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
    accuracy: Accuracy = field(init=False, repr=False)
    backend: str = field(init=False)
    kernel: Kernel = field(init=False, repr=False)

    def __post_init__(self) -> None:
        outermost = first_values(self.rows[[0, self.lower_rows]], self.offset).tolist()
        lower, upper = (
            limit if _is_flat_before(x, end) else 0.0
            for limit, x, end in zip(self.tail_limits, outermost, self.support, strict=True)
        )
        name, rows = backend(), np.require(self.rows, np.float64, ["C", "A"])
        kernel = make_kernel(name, rows, self.lower_rows, self.support, (lower, upper), self.offset)
        accuracy = (self.u_resolution, self.tail_resolution, *self.tail_limits)
        vars(self).update(rows=rows_of(kernel), backend=name, kernel=kernel)
        vars(self).update(flat_below=(lower, upper), accuracy=accuracy)

    def fields(self) -> dict[str, Any]:
        """Return the arguments that make this table again."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, tuple(self.fields().values())

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        rows = hashlib.sha256(self.rows.data).hexdigest()
        return "hinv table", rows, self.lower_rows, self.support, self.tail_limits, self.offset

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
        rounding, values = rounds(self.rows), first_values(self.rows, self.offset)
        sloped = (self.rows[:, INVERSE_WIDTH] != 0) & self.rows[:, CONSTANT + 1 :].any(axis=1)
        if (sloped & ~rounding).any() or self.reaches_infinity or (values % 1).any():
            return None
        return int(values[0]), int(values[self.lower_rows])

    def allowed_error(self, v: Floats, tail_limit: float) -> Floats:
        """Return the error that the promise allows at v, in a tail that ends at this limit."""
        relative = np.where(v >= tail_limit, self.tail_resolution * v, np.inf)
        return np.minimum(relative, self.u_resolution)

    def half(self, side: int) -> Floats:
        """Return the rows of the lower (0) or upper (1) half."""
        return self.rows[self.lower_rows :] if side else self.rows[: self.lower_rows]

    def spans(self, side: int) -> tuple[Floats, Floats]:
        """Return the first and the last v that each row of a half serves."""
        first = self.half(side)[:, START]
        return first, last_served(first, side)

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
        result = np.array(x, dtype=np.float64, order="C")
        self.kernel.ask(result, result, ask)
        return result

    def quantiles(self, side: int, v: Floats) -> Floats:
        """Return ppf(v) for the lower half, or isf(v) for the upper one, with no warning."""
        x = np.array(v, dtype=np.float64, order="C")
        self.kernel.map(x, x, Mode.ISF if side else Mode.PPF)
        return x


def _is_flat_before(outermost: float, end: float) -> bool:
    """Say whether a tail's last row stops short of the support's end, by more than rounding."""
    return outermost != end and (math.isinf(end) or abs(outermost - end) > 2 * math.ulp(end))


class Origin(NamedTuple):
    """What is kept about the set-up that made a table."""

    name: str
    domain: tuple[float, float]
    setup_seconds: float


def last_served(starts: Floats, side: int) -> Floats:
    """Return the last v of each row of a half. The point 1/2 belongs to the lower half."""
    last = np.concatenate([starts[1:], [0.5]])
    last.view(np.int64)[: None if side else -1] -= 1  # the float before, as these are positive
    return last
