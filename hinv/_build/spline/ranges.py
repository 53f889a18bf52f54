"""Serve long ranges of integers: build the table with each range as one atom, then expand it."""

from typing import NamedTuple

import numpy as np

from ..._errors import Refusal
from ..._laws.base import Law, Modified, Ranges
from ..._laws.integers import LARGEST_PROBED, MOST_LISTED, climbs_by_integers
from ..._laws.request import Request
from ..._numerics.accuracy import step_bias
from ..._numerics.floats import (
    EMPTY,
    LOWER,
    ROUNDING,
    UPPER,
    Floats,
    Indices,
    Mask,
    integer_below,
    ragged,
    ulp,
)
from ..._numerics.search import first_failure
from ..._tables.kernels.rows import (
    COARSEN,
    CONSTANT,
    INVERSE_WIDTH,
    START,
    evaluate_rows,
    rounds,
    serving,
)
from ..._tables.spline import last_served
from . import schemes
from .fit import INNER_NODES, least_slope, shape_through
from .intervals import Intervals
from .pack import EXACT_ATOM, constant_rows
from .refusals import refuse_budget, refuse_decrease, refuse_nan

# Where intervals are looked at for undeclared integers, besides their knots. No share is round.
_INSIDE = 0.381966
# Knots sit on atoms, so only the integers after them show whether the lattice is filled.
_FOLLOWING = np.arange(4.0)

# Each step is moved by this share of the tolerance, and the fit may be off by this share of that.
# What is left over covers the rounding of the user's own cdf(k), so that ppf gives k back.
_BIAS = 0.5
_FIT = 0.7
# A cell of up to this many values lists them. Its nodes would round onto each other.
_FEWEST_VALUES = 12
# With this slope, a step of the coarsened t always outweighs the rounding of the polynomial.
_LEAST_SLOPE = 0.5
# Pieces aim at this share of the tolerance. A cell with no usable fit is cut blindly.
_AIM = 0.4
_MOST_PIECES = 64
_BLIND_PIECES = 6
# A single mass this far from what its row gives it is irregular, however small it is, provided
# that it is this far above the CDF's relative and absolute rounding.
_IRREGULAR = 0.25
_ABOVE_RELATIVE = 1e-9
_ABOVE_ABSOLUTE = 100.0
# The first borders lie at these distances from each end of a range.
_DOUBLINGS = np.exp2(np.arange(4.0, 1020))
_KINDS = {1: schemes.LINEAR, 3: schemes.CUBIC_BY_DIFFERENCES, 5: schemes.QUINTIC_BY_DIFFERENCES}
# Each round shrinks a cell by half at least, and by far more where it matters.
_MAX_ROUNDS = 100


def as_one_range(law: Law, first: Intervals, median: float) -> Law | None:
    """Return a law that is only a CDF as one long range of integers, if that is what it is."""
    if law.pdf is not None or law.ranges is not None:
        return None
    if law.atoms.size > MOST_LISTED:  # they are too irregular for a range, or they would be one
        return None
    inside = first.x0 + _INSIDE * first.dx
    x = np.concatenate([first.x0, first.x1, inside])
    if not x.max() - x.min() > MOST_LISTED:
        return None
    # On a huge scale any CDF is flat beside an atom, so a lone step there shows no lattice.
    if not ((np.abs(first.dx) > 1) & (np.abs(inside) < LARGEST_PROBED)).any():
        return None
    for offset in dict.fromkeys([0.0, float(median % 1)]):
        on_it = integer_below(law.atoms, offset) + offset == law.atoms
        if on_it.all() and climbs_by_integers(law, np.add.outer(x, _FOLLOWING).ravel(), offset):
            low, high = integer_below(np.array([[x.min()], [x.max()]]), offset)
            return law.replace(ranges=Ranges(offset, low + 1, high), atoms=EMPTY, discrete=True)
    return None


class RangesAsAtoms(Modified):
    """The law with all the mass of each range on its first value."""

    def __init__(self, law: Law, ranges: Ranges, request: Request) -> None:
        self._starts = ranges.first + ranges.offset
        self._ends = np.append(ranges.last + ranges.offset, -np.inf)
        self._request = request
        super().__init__(law, atoms=np.union1d(law.atoms, self._starts), ranges=None, has_sf=True)

    def _tail(self, side: int, x: Floats) -> Floats:
        index = self._starts.searchsorted(x, side="right") - 1
        v = self.inner.tail_anywhere(side, np.maximum(x, self._ends[index]))
        return biased(self._request, side, v) if self.discrete else v


def expand_ranges(
    law: Law, request: Request, order: int, rows: Floats, lower_rows: int
) -> list[Floats]:
    """Return both halves of the table of `RangesAsAtoms`, with each such atom expanded."""
    assert law.ranges is not None
    offset, first, last = law.ranges
    halves = np.split(rows, [lower_rows])
    middle = evaluate_rows(halves[LOWER][-1:], np.array([0.5]))[0]
    ends = [np.array([first, last]), np.array([last, first])]
    for i in np.flatnonzero(first + offset == middle):
        ends[LOWER][1, i] = ends[UPPER][1, i] = _median(law, request, first[i], last[i])
    for side, half in enumerate(halves if first.size else ()):
        index = (first + offset).searchsorted(half[:, CONSTANT]).clip(max=first.size - 1)
        stands_in = (half[:, INVERSE_WIDTH] == 0) & (half[:, CONSTANT] == first[index] + offset)
        present, at = np.unique(index[stands_in], return_index=True)
        place = np.flatnonzero(stands_in)[at]
        outer, inner = ends[side][:, present]
        new, owner = rounding_rows(law, request, order, side, outer, inner)
        # The outermost value keeps the start that it has, and so meets whatever lies before it.
        heads = constant_rows(half[place, START], outer + offset)
        following = np.append(
            np.flatnonzero(~stands_in | (np.diff(index, prepend=-1) != 0)), len(half)
        )
        limit = np.append(half[:, START], 1)[following[following.searchsorted(place, "right")]]
        inside = (new[:, START] >= heads[owner, START]) & (new[:, START] < limit[owner])
        half = np.concatenate([half[~stands_in], heads, new[inside]])
        half = half[half[:, START].argsort(kind="stable")]
        halves[side] = _finished(side, half[serving(side, half[:, START])], offset, request)
    return halves


def _median(law: Law, request: Request, low: float, high: float) -> float:
    """Return the least integer of a range at which the biased CDF reaches 1/2."""
    assert law.ranges is not None
    offset = law.ranges.offset

    def is_short(x: Floats, _: Indices) -> Mask:
        k = np.floor(x).clip(low, high)
        return biased(request, LOWER, law.tail_anywhere(LOWER, k + offset)) < 0.5

    reached = first_failure(is_short, low - 1, high, cells=64, width=1)[1][0]
    return max(float(np.floor(reached)), low)


def _finished(side: int, rows: Floats, offset: float, request: Request) -> Floats:
    """Let a tail end beside its first fitted row, and let no row pass the next one's value."""
    if len(rows) > 1 and rows[0, INVERSE_WIDTH] == 0 and rows[1, START] <= request.cutoffs[side]:
        rows[0, CONSTANT] = evaluate_rows(rows[1:2], rows[1:2, START], offset)[0]
    last = last_served(rows[:, START], side)
    direction = 1 - 2 * side
    following = np.append(evaluate_rows(rows[1:], rows[1:, START], offset), direction * np.inf)
    shrink = 2.0**-48
    while (
        over := rounds(rows) & (direction * (evaluate_rows(rows, last, offset) - following) > 0)
    ).any() and shrink < 1:
        rows[over, INVERSE_WIDTH] *= 1 - shrink
        shrink *= 2
    return rows


class _Runs(NamedTuple):
    owner: Indices  # the range
    outer: Floats
    inner: Floats
    v0: Floats
    v1: Floats

    def where(self, chosen: np.ndarray) -> "_Runs":
        return _Runs(*(field[chosen] for field in self))


def _bias(request: Request, v: Floats) -> Floats:
    absolute = min(request.u_resolution, EXACT_ATOM)
    return _BIAS * request.fit_share * step_bias(v.clip(0), absolute, request.tail_resolution)


def biased(request: Request, side: int, v: Floats) -> Floats:
    """Move a tail's probabilities a little, so that each value is kept just past its true step."""
    return v + (1 - 2 * side) * _bias(request, np.minimum(v, 1 - v))


def rounding_rows(
    law: Law, request: Request, order: int, side: int, outer: Floats, inner: Floats
) -> tuple[Floats, Indices]:
    """Return rows for the values after `outer` up to `inner`, and the range of each row."""
    fitter = _Fitter(law, request, order, side)
    ranges = np.flatnonzero(outer != inner)
    first, last = outer[ranges] - side, inner[ranges] - (1 - side)
    found = [(constant_rows(fitter.cumulative(last), inner[ranges] + fitter.offset), ranges)]
    cells = fitter.first_cells(
        _Runs(ranges, first, last, fitter.cumulative(first), fitter.cumulative(last))
    )
    for _ in range(_MAX_ROUNDS):
        width = np.abs(cells.inner - cells.outer)
        single = width <= np.maximum(1, ulp(np.maximum(np.abs(cells.outer), np.abs(cells.inner))))
        atoms = cells.where(single)
        cells = cells.where(~single)
        width = width[~single]
        found.append(
            (constant_rows(atoms.v0, fitter.first_value(atoms) + fitter.offset), atoms.owner)
        )
        if not width.size:
            return np.concatenate([rows for rows, _ in found]), np.concatenate(
                [r for _, r in found]
            )
        pieces = width.copy()
        wide = np.flatnonzero(width > _FEWEST_VALUES)
        rows, pieces[wide] = fitter.fit(cells.where(wide))
        found.append((rows[pieces[wide] == 1], cells.owner[wide][pieces[wide] == 1]))
        needed = sum(len(rows) for rows, _ in found) + int(pieces[pieces > 1].sum())
        if needed > 2 * request.max_intervals:
            detail = "its CDF is irregular or noisy from one value to the next, or the order is low"
            refuse_budget(request, needed, detail, 0.0)
        cells = fitter.split(cells.where(pieces > 1), pieces[pieces > 1].astype(np.intp))
    raise Refusal(f"The fit does not converge near x = {cells.outer[0]:.17g}.", attainable=0.0)


class _Fitter:
    def __init__(self, law: Law, request: Request, order: int, side: int) -> None:
        assert law.ranges is not None
        self.law = law
        self.request = request
        self.order = order
        self.side = side
        self.offset = law.ranges.offset
        self.inward = 1 - 2 * side

    def cumulative(self, k: Floats) -> Floats:
        x = k.ravel() + self.offset
        v = self.law.tail_anywhere(self.side, x)
        if not np.isfinite(v).all():
            refuse_nan(self.law, self.side, x[np.isfinite(v).argmin()])
        return biased(self.request, self.side, v).reshape(k.shape)

    def first_value(self, cells: _Runs) -> Floats:
        return cells.outer + (1 - self.side)

    def first_cells(self, ranges: _Runs) -> _Runs:
        owner, rank = ragged(_DOUBLINGS.searchsorted(np.abs(ranges.inner - ranges.outer) / 2))
        distance = self.inward * _DOUBLINGS[rank - 1]
        k = np.append(ranges.outer[owner] + distance, ranges.inner[owner] - distance)
        order = np.lexsort((self.inward * k, np.tile(owner, 2)))
        return self._cut(ranges, np.tile(owner, 2)[order], k[order])

    def split(self, cells: _Runs, pieces: Indices) -> _Runs:
        owner, rank = ragged(pieces - 1)
        width = (cells.inner - cells.outer)[owner]
        return self._cut(cells, owner, cells.outer[owner] + np.rint(width * (rank / pieces[owner])))

    def _cut(self, cells: _Runs, owner: Indices, k: Floats) -> _Runs:
        """Cut the cells at borders that are sorted inward, and drop those that need no row."""
        parts = cells.where(
            np.arange(cells.owner.size).repeat(np.bincount(owner, minlength=cells.owner.size) + 1)
        )
        before = owner + np.arange(owner.size)
        parts.inner[before] = parts.outer[before + 1] = k
        parts.v1[before] = parts.v0[before + 1] = self.cumulative(k)
        drop = parts.v0 - parts.v1
        if drop.max(initial=0) > self.request.bulk_tolerance:
            at = drop.argmax()
            ends = parts.inner[at] + self.offset, parts.outer[at] + self.offset
            refuse_decrease(self.law, self.side, *ends, drop[at])
        return parts.where(parts.v1 > np.maximum(parts.v0, self.request.cutoffs[self.side]))

    def fit(self, cells: _Runs) -> tuple[Floats, Floats]:
        """Return a row for each cell, and the pieces that the cell needs: 1 if the row passes."""
        width = cells.inner - cells.outer
        mass = cells.v1 - cells.v0
        kind = _KINDS[self.order]
        nodes = self.order - 1
        places, weights = schemes.probes_of(kind)
        probes = cells.outer + np.trunc(width * places)
        k = np.concatenate([
            cells.outer + np.rint(width * INNER_NODES[self.order]), probes, probes + self.inward,
        ])  # fmt: skip
        t = (self.cumulative(k) - cells.v0) / mass
        share = (k - cells.outer) / width
        ones = np.ones((1, mass.size))
        shape = shape_through(np.vstack([t[:nodes], ones]), np.vstack([share[:nodes], ones]))
        t = t[nodes:]
        share = share[nodes:]
        slope = least_slope(shape)
        miss = t * np.polynomial.polynomial.polyval(t, shape, tensor=False) - share
        error = (np.abs(miss) * np.tile(weights, (2, 1))).max(axis=0) / slope + COARSEN * ROUNDING
        allowed = _FIT * _bias(self.request, np.maximum(cells.v0, self.request.limits[self.side]))
        ratio = error * mass / allowed

        noise = _ABOVE_RELATIVE * cells.v1 + _ABOVE_ABSOLUTE * self.law.tail_noise(self.side)
        uneven = np.abs((miss[len(places) :] - miss[: len(places)]) * width).max(axis=0)
        irregular = (uneven > _IRREGULAR) & (mass / np.abs(width) > noise)
        pieces = np.ceil((ratio / _AIM) ** (1 / (self.order + 1))).clip(2, _MOST_PIECES)
        pieces[ratio <= 1] = 1
        pieces[irregular | ~(slope >= _LEAST_SLOPE)] = _BLIND_PIECES
        rows = constant_rows(cells.v0, self.first_value(cells))
        rows[:, INVERSE_WIDTH] = -1 / mass
        rows[:, CONSTANT + 1 :] = (shape * width).T
        return rows, np.minimum(pieces, np.abs(width))
