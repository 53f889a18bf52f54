"""A batch of intervals, and the law's values on it, in one call for each function."""

from collections.abc import Sequence

import numpy as np

from ..._errors import in_percent
from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import LOWER, UPPER, Floats, Indices, Mask, adjacent, all_inside, ulp
from .refusals import refuse_decrease, refuse_nan

# The fields of an interval. It runs from its outer end (x0, v0) to its inner end (x1, v1), so v
# rises and, in the upper half, x falls. AGE counts the splits that should have been enough.
X0, X1, V0, V1, SIDE, AGE, BY_DERIVATIVES = range(7)
# Fitted intervals carry five more: x = x0 + dx (c1 t + ... + c5 t^5), and whether floats ran out.
SHAPE = slice(7, 12)
COARSE = 12
FIELDS = 13


class Intervals:
    """Intervals as the columns of one array, with those of the lower half first."""

    __slots__ = ("_floats", "data", "dv", "dx", "side", "size", "v0", "v1", "x0", "x1")

    def __init__(self, data: Floats) -> None:
        self.data = data
        self.size = data.shape[1]
        self.x0 = data[X0]
        self.x1 = data[X1]
        self.v0 = data[V0]
        self.v1 = data[V1]
        self.dx = self.x1 - self.x0
        self.dv = self.v1 - self.v0
        self.side: Indices = data[SIDE].astype(np.intp)
        self._floats: Floats | None = None

    @property
    def floats(self) -> Floats:
        """The width, counted in the widest spacing of floats that it holds."""
        if self._floats is None:
            self._floats = np.abs(self.dx) / ulp(np.maximum(np.abs(self.x0), np.abs(self.x1)))
        return self._floats

    def __getitem__(self, chosen: Mask) -> "Intervals":
        return Intervals(self.data.compress(chosen, axis=1))

    @classmethod
    def joining(cls, halves: Sequence[tuple[Floats, Floats]]) -> "Intervals":
        """Return the intervals with mass between the knots (x, v) of each half."""
        blocks = []
        for side, (x, v) in enumerate(halves):
            block = np.zeros((FIELDS, x.size - 1))
            block[X0], block[X1], block[V0], block[V1], block[SIDE] = (
                x[:-1], x[1:], v[:-1], v[1:], side,
            )  # fmt: skip
            blocks.append(block)
        data = np.concatenate(blocks, axis=1)
        return cls(data.compress(data[V1] > data[V0], axis=1))

    def steps(self) -> Mask:
        """Say which intervals join neighbouring floats, so that one x takes all their mass."""
        return adjacent(self.x0, self.x1)


def tails_at(law: Law, side: Indices, x: Floats) -> Floats:
    """Return v at points whose last axis runs along `side`. Refuse values that are not finite."""
    lower = side.size - np.count_nonzero(side)
    v = np.empty(x.shape)
    if not law.has_sf and x.size:  # one call serves both halves
        cdf = law.tail(LOWER, x.ravel()).reshape(x.shape)
        v[..., :lower], v[..., lower:] = cdf[..., :lower], 1.0 - cdf[..., lower:]
    else:
        for half, columns in ((LOWER, np.s_[..., :lower]), (UPPER, np.s_[..., lower:])):
            if (points := x[columns]).size:
                v[columns] = law.tail(half, points.ravel()).reshape(points.shape)
    if not all_inside(v):
        place = np.argwhere(~np.isfinite(v))[0]
        refuse_nan(law, int(side[place[-1]]), x[tuple(place)])
    return v


def divide(
    law: Law, request: Request, parents: Intervals, owner: Indices, x: Floats
) -> tuple[Intervals, Request]:
    """Cut each parent at its points x, sorted from x0 to x1. Return the parts that need a row."""
    v = tails_at(law, parents.side[owner], x)
    data = parents.data.repeat(np.bincount(owner, minlength=parents.size) + 1, axis=1)
    before = owner + np.arange(owner.size)
    after = before + 1
    data[X1, before] = data[X0, after] = x
    data[V1, before] = data[V0, after] = v

    drop = data[V0] - data[V1]
    worst = drop.argmax()
    if drop[worst] > request.u_resolution:
        refuse_decrease(law, int(data[SIDE, worst]), data[X1, worst], data[X0, worst], drop[worst])
    if drop[worst] > 0:  # noise or ripple: level it
        for side in (LOWER, UPPER):
            half = data[SIDE] == side
            request = allowing_for_ripple(request, side, data[X0, half], data[V0, half], drop[half])
        v = np.clip(v, parents.v0[owner], parents.v1[owner])
        siblings = owner[1:] == owner[:-1]
        while (falling := np.flatnonzero(siblings & (v[1:] < v[:-1]))).size:
            v[falling + 1] = v[falling]
        data[V1, before] = data[V0, after] = v
    cutoff = request.cutoffs[data[SIDE].astype(np.intp)]
    return Intervals(data.compress(data[V1] > np.maximum(data[V0], cutoff), axis=1)), request


def allowing_for_ripple(request: Request, side: int, x: Floats, v: Floats, drop: Floats) -> Request:
    """End a tail where the CDF turns back by more than its tolerance: no table can follow that."""
    drop = np.where(drop > request.allowed(side, v), drop, 0)
    if not np.count_nonzero(drop):
        return request
    worst = drop.argmax()
    share = drop[worst] / v[worst]
    cause = f"its function turns back by {in_percent(share)} of its value near x = {x[worst]:.6g}"
    return request.with_noise(side, drop[worst], cause)
