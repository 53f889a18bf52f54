"""The table of one law: a spline of its quantile function."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._numerics.accuracy import DEEPEST, FAR_BIAS, FAR_RESOLUTION, Accuracy
from .._numerics.floats import LOWER, ROUNDING, UPPER, WHOLE_LINE, Floats, Indices, Mask, Window
from .kernels.backends import Kernel, backend, make_kernel
from .kernels.loops import Facts
from .kernels.rows import (
    COLUMNS,
    CONSTANT,
    INVERSE_WIDTH,
    NEAR,
    START,
    Ask,
    Mode,
    are_roots,
    as_lines,
    evaluate_rows,
    first_values,
    for_a_kernel,
    rounds,
)
from .kernels.spline_reference import SplineReference
from .kernels.tail_reference import (
    FIRST,
    LEAST_ATOM,
    PIECE_COLUMNS,
    ROUNDS,
    Tail,
    are_monotone,
    tails_of,
)
from .table import (
    FAR_TAILS,
    INFINITE,
    INTEGER_PIECES,
    PLAIN,
    Arrays,
    Table,
    damaged,
    quantiles_of,
    require,
)

# One float holds this much of a density only beside a very strong pole, or in a very narrow law.
_SURELY_AN_ATOM = 1e-3
_NO_FACTS = Facts(Accuracy())
NO_PIECES = np.empty((0, PIECE_COLUMNS))
_NO_TAILS = np.zeros(LEAST_ATOM + 1), NO_PIECES
# The middle of the stretch that a uniform of 0 stands for.
FOR_ZERO = 2.0**-54
# A line is a tail's continuation if it is this near the rows before it, or if x is under this.
_SETTLED = 1e-2
_UNDERFLOWS = 1e-305
_HALVINGS = 0.5 ** np.arange(1, 38)


@dataclass(frozen=True, eq=False)
class Spline(Table, versions=(PLAIN, INTEGER_PIECES, INFINITE, FAR_TAILS)):
    """A quantile function as polynomial rows in v = min(u, 1 - u).

    The first `lower_rows` rows serve u <= 1/2, and the others u > 1/2. In each half the starts
    rise, and a row serves start <= v < the next start. The first start is 0, unless the half has a
    far tail, whose pieces serve the rest. A table that was not built to go far has None for those.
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
    lower_tail: Floats | None = None
    upper_tail: Floats | None = None
    # The v under which each tail's quantiles are not known, or 0 if they always are.
    flat_below: tuple[float, float] = field(init=False)
    tails: list[Tail] = field(init=False, repr=False)
    backend: str = field(init=False)
    kernel: Kernel = field(init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["rows"] = for_a_kernel(self.rows)
        pieces = [NO_PIECES if own is None else own for own in (self.lower_tail, self.upper_tail)]
        vars(self)["tails"] = tails_of(self.rows, self.lower_rows, self.offset, pieces)
        vars(self)["flat_below"] = self._flat_below(LOWER), self._flat_below(UPPER)
        name = backend()
        facts = Facts(self.accuracy, flat_below=self.flat_below, offset=self.offset)
        far = self.tails_described(), np.ascontiguousarray(np.concatenate(pieces))
        kernel = spline_kernel(name, self.rows, self.lower_rows, self.support, facts, far)
        vars(self).update(backend=name, kernel=kernel)

    def _flat_below(self, side: int) -> float:
        """Past its limit, a tail is a constant, or else a line or a power to the support's end."""
        tail, end, limit = self.tails[side], self.support[side], self.tail_limits[side]
        if tail.pieces.size:
            top, _, x, slope = tail.pieces[-1, : FIRST + 2].tolist()
            if limit <= DEEPEST < top or is_beside(x + tail.offset, end):  # floats have run out
                return 0.0
            return min(limit, ROUNDING) if slope else limit
        if not is_beside(tail.edge, end):
            return limit
        half = self.half(side)
        if limit <= DEEPEST or not half[0, INVERSE_WIDTH]:
            return 0.0
        # A line is right where floats run out, or where the density has settled.
        at = half[:, START].searchsorted(limit, side="right") - 1
        x = evaluate_rows(half[at : at + 1], np.array([limit]), self.offset).item()
        slope = half[at, CONSTANT + 1] * half[at, INVERSE_WIDTH]
        has_settled = abs(x - end - slope * limit) < _SETTLED * abs(x - end) + 4 * math.ulp(end)
        return 0.0 if has_settled or abs(x - end) < _UNDERFLOWS else min(limit, ROUNDING)

    @functools.cached_property
    def accuracy(self) -> Accuracy:
        lower, upper = (
            max(self.u_resolution / tail.join, FAR_RESOLUTION + FAR_BIAS * tail.pieces.item(ROUNDS))
            if tail.join
            else 1.0
            for tail in self.tails
        )
        return Accuracy(self.u_resolution, self.tail_resolution, self.tail_limits, (lower, upper))

    @property
    def zeros(self) -> list[float]:
        """The v that a draw takes for 0 and for 1, of which a far tail would make outliers."""
        return [
            FOR_ZERO
            if self.lower_tail is not None and limit < FOR_ZERO and math.isinf(end)
            else 0.0
            for limit, end in zip(self.tail_limits, self.support, strict=True)
        ]

    def tails_described(self) -> Floats:
        """Return the numbers that a kernel needs beside the pieces. See tail_reference.py."""
        least_atom = self.u_resolution if self.has_density else 0
        return np.array([*(len(tail.pieces) for tail in self.tails), *self.zeros, least_atom])

    @property
    def version(self) -> int:
        is_plain = self.lower_tail is None and not are_roots(self.rows).any()
        return INFINITE if is_plain else FAR_TAILS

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
            rows=rows.shape[1] == COLUMNS and are_numbers(rows, int(arrays["version"]) >= INFINITE),
            lower_rows=0 < lower_rows < len(rows),
            support=len(support) == 2 and support[0] <= support[1],
            float_limited=not coarse or (len(coarse) == 2 and coarse[0] <= coarse[1]),
            tail_limits=len(limits) == 2 and all(0 < limit <= 0.5 for limit in limits),
            order=order in (1, 3, 5),
            resolution=all(0 < resolution < 1 for resolution in resolutions),
        )
        if "offset" not in arrays and (rows[:, INVERSE_WIDTH] < 0).any():
            raise damaged("a row has a negative width")
        pieces = [arrays.get(name) for name in ("lower_tail", "upper_tail")]
        check_quantiles(rows, lower_rows, support, offset, pieces)
        accuracy = *resolutions, limits
        return cls(rows, lower_rows, support, order, *accuracy, coarse or None, offset, *pieces)

    @property
    def size(self) -> tuple[int, int]:
        return self.intervals, self.rows.nbytes + sum(tail.pieces.nbytes for tail in self.tails)

    @property
    def intervals(self) -> int:
        """The number of rows, counting once an atom that the fold at 1/2 cuts in two."""
        lower, upper = self.rows[self.lower_rows - 1], self.rows[-1]
        shared = lower[CONSTANT] == upper[CONSTANT] and not (
            lower[CONSTANT + 1 :].any() or upper[CONSTANT + 1 :].any()
        )
        return len(self.rows) - int(shared)

    @functools.cached_property
    def has_density(self) -> bool:
        """Whether any row is a curve."""
        scales = self.rows[:, INVERSE_WIDTH]
        return scales.item(self.lower_rows - 1) > 0 or scales.item(scales.argmax()) > 0

    @property
    def reaches_infinity(self) -> bool:
        """Whether inf is one of the variates."""
        return bool(self.rows[self.lower_rows, CONSTANT] == math.inf)

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest draw, if all are integers. A far window may go beyond."""
        rounding = rounds(self.rows)
        values = first_values(self.rows, self.offset)
        sloped = (self.rows[:, INVERSE_WIDTH] != 0) & self.rows[:, CONSTANT + 1 :].any(axis=1)
        if (sloped & ~rounding).any() or self.reaches_infinity or (values % 1).any():
            return None
        if any(tail.pieces.size and not tail.pieces[0, ROUNDS] for tail in self.tails):
            return None
        low, high = self.kernel.run(Mode.DRAW, [0, 1]).tolist()
        return int(low), int(high)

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
        """Return the x at which rows meet, sorted. An atom has one on each side of its step.

        A far tail gives one for each halving of its probability, as far as uniforms reach.
        """
        x = first_values(self.rows, self.offset)
        steps = x[self.rows[:, INVERSE_WIDTH] <= 0]
        far = [tail.values(tail.join * _HALVINGS) for tail in self.tails if tail.join]
        return np.unique(np.concatenate([x, np.nextafter(steps, -np.inf), *far]))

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
        return quantiles_of(self.kernel, side, v)


def spline_kernel(
    name: str, rows: Floats, lower_rows: int, support: Window = WHOLE_LINE,
    facts: Facts = _NO_FACTS, far: tuple[Floats, Floats] = _NO_TAILS,
) -> Kernel:  # fmt: skip
    """Return the named back end's kernel."""
    arrays = for_a_kernel(rows), np.array(support, np.float64), *far
    return make_kernel(name, SplineReference, facts, None, (lower_rows,), *arrays)


def is_beside(x: float, end: float) -> bool:
    """Say whether x is the support's end, up to rounding."""
    return x == end or (math.isfinite(end) and abs(x - end) <= 2 * math.ulp(end))


def last_served(starts: Floats, side: int) -> Floats:
    """Return the last v of each row of a half. The point 1/2 belongs to the lower half."""
    last = np.concatenate([starts[1:], [0.5]])
    last.view(np.int64)[: None if side else -1] -= 1  # the float before, as these are positive
    return last


def are_numbers(rows: np.ndarray, may_reach_infinity: bool) -> bool:
    """Only a constant row may be inf, and a root's mark."""
    sound = np.isfinite(rows)
    if may_reach_infinity:
        near = rows[:, NEAR]
        is_plain = ~(rows[:, NEAR + 1 : -1].any(axis=1) | rounds(rows))
        sound[:, -1] |= are_roots(rows) & is_plain & (near >= 0) & (near <= 1)
        constant = ~(rows[:, INVERSE_WIDTH:] != (0, np.inf, 0, 0, 0, 0, 0)).any(axis=1)
        sound[constant & ~rounds(rows), CONSTANT] = True
    return bool(sound.all())


def check_quantiles(
    rows: np.ndarray, lower_rows: int, support: tuple[float, ...], offset: float,
    pieces: Any = (None, None),
) -> None:  # fmt: skip
    """Require ordered starts, and finite quantiles that rise from row to row within the support."""
    if (rows[rounds(rows), CONSTANT] % 1).any():
        raise damaged("an integer-valued piece does not start at an integer")
    halves = []
    for side, half in enumerate((rows[:lower_rows], rows[lower_rows:])):
        starts = half[:, START]
        ordered = (starts[1:] > starts[:-1]).all() and starts[-1] <= 0.5
        has_pieces = pieces[side] is not None and len(pieces[side]) > 0
        if has_pieces:
            _check_tail(pieces[side], 2 * side - 1, support[side] - offset * pieces[side][0, -1])
        if (starts[0] != 0) != has_pieces or np.signbit(starts[0]) or not ordered:
            raise damaged("its rows are out of order")
        last = last_served(starts, side)
        with np.errstate(all="ignore"):
            t = (last - starts) * np.abs(half[:, INVERSE_WIDTH])
            bound = np.abs(as_lines(half)[0][:, CONSTANT + 1 :] / 64).sum(axis=1)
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


def _check_tail(pieces: Floats, outward: int, end: float) -> None:
    require(tails=pieces.shape[1] == PIECE_COLUMNS and np.isfinite(pieces).all())
    top, anchor, first, slope = pieces[:, : FIRST + 2].T
    require(
        tails=(top > 0).all()
        and (np.diff(top) < 0).all()
        and np.isin(pieces[:, ROUNDS], (0, 1)).all()
        and (np.diff(outward * np.append(first, end)) >= 0).all()
        and (outward * (first - anchor) * slope >= 0).all()
        and are_monotone(pieces[:-1, FIRST + 1 : ROUNDS].T, np.log(top[:-1] / top[1:])).all()
        and not pieces[-1, FIRST + 2 : ROUNDS].any()
        and (first[-1] == anchor[-1] or (slope[-1] < 0 and outward * (end - anchor[-1]) >= 0))
    )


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
