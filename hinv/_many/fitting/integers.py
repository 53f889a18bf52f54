"""Fit a family of laws on the integers, one strip at a time.

The normal score of F(k) is smooth in the parameter, so each value's step is one polynomial.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._build.spline.pack import EXACT_ATOM
from ..._errors import InversionError
from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.accuracy import NOISE_MARGIN, step_bias
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats
from ..._tables.kernels.elementary import paired
from ..._tables.limits import MAX_SURFACE_ROWS
from ..kernels import surface_reference as layout
from ..kernels.surface_reference import Link
from ..normal_scores import score_of, tail_of
from ..series import Panel, powers_through
from ..tables.family_table import TAIL_RESOLUTION
from .members import Members
from .pieces import NODES, PEAKS, Miss, Piece, Strip, line_through, open_curves, worst_miss

# Each step is moved up by this share of the tolerance, so that ppf(cdf(k)) is k, and the fit may be
# off by this share of that.
_BIAS = 0.45
_FIT = 0.6
# A score beyond any that a member resolves.
_FURTHEST_SCORE = 20.0
# A tail that a member's noise has ended is too rough there for a fit through many members.
_ROUGH_TAIL = 64.0
_CHECKED = PEAKS[[0, 3, 5]]
# The scores at which a strip keeps its guess.
_GUESSED = (np.arange(layout.GUESS_BINS + 1) - layout.GUESS_BINS // 2) / 2


class _CountMember(NamedTuple):
    law: Law
    limits: Floats
    quantiles: Callable[[int, Floats], Floats]


def _quantiles_of_list(law: Law, side: int, v: Floats) -> Floats:
    tails = law.tail(side, law.atoms) * (1 - 2 * side)
    return law.atoms[tails.searchsorted(v * (1 - 2 * side)).clip(max=tails.size - 1)]


class IntegerFit:
    """The fit of strips. Each value takes a row in each."""

    def __init__(self, members: Members) -> None:
        self._members = members
        self._built: dict[float, _CountMember] = {}

    def _member(self, theta: float) -> _CountMember:
        if theta not in self._built:
            law = self._members.listed(theta)
            self._built[theta] = self._of_list(law) if law else self._of_table(theta)
        return self._built[theta]

    @staticmethod
    def _of_list(law: Law) -> _CountMember:
        limits = NOISE_MARGIN * np.array(law.noise) / TAIL_RESOLUTION
        return _CountMember(law, limits, functools.partial(_quantiles_of_list, law))

    def _of_table(self, theta: float) -> _CountMember:
        law, table = self._members.built(theta, deep=True)
        if table.integer_range is None:
            raise InversionError(
                f"At the parameter {theta!r} the law is not on the integers, as it is elsewhere in "
                "the range. Sample the count, and add any shift or scale yourself."
            )
        return _CountMember(law, np.array(table.tail_limits), table.quantiles)

    def _bias(self, v: Floats) -> Floats:
        return _BIAS * step_bias(v, min(self._members.resolution, EXACT_ATOM), TAIL_RESOLUTION)

    def _scores(self, member: _CountMember, k: Floats) -> Floats:
        below, above = (member.law.tail_anywhere(side, k) for side in (LOWER, UPPER))
        lower, upper = -score_of(below + self._bias(below)), score_of(above - self._bias(above))
        return np.where(below < above, lower, upper).clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)

    def fit(self, panel: Panel, request: Request) -> tuple[Piece, Request] | Miss:
        """Return the panel as one strip and the request that it keeps, or where it missed."""
        a, b = panel.start, panel.end
        self._built = {t: member for t, member in self._built.items() if t >= a}
        ends = [self._member(a), self._member(b)]
        k = self._values(ends, request.cutoffs)
        scores = np.array([self._scores(member, k) for member in ends])
        # With no more floats than terms, a polynomial passes through every one of them.
        is_exact = panel.floats < layout.TERMS
        if np.abs(scores).max(initial=0) >= _FURTHEST_SCORE and not is_exact:
            # The law moves too far for one polynomial, which its two ends are enough to show.
            moved = np.abs(scores[1] - scores[0]).max()
            return Miss(moved ** (layout.TERMS / 2), 0.5, panel.middle, 1.0)
        places = np.linspace(0, 1, layout.TERMS) if is_exact else 0.5 + NODES
        theta = np.unique(np.append(a + (b - a) * places[:-1], b).clip(a, b))
        members = [self._member(t) for t in theta.tolist()]
        own = np.max([member.limits for member in members], axis=0)
        request = request.with_limits(np.where(own > ROUNDING, _ROUGH_TAIL * own, 0))
        k = self._values(members, request.cutoffs)
        first = self._extent(members, request.cutoffs)[0]
        scores = np.array([self._scores(member, k) for member in members])
        steps = (
            powers_through((theta - a) * (1 / (b - a)) - 0.5, scores, layout.TERMS)
            if k.size
            else np.empty((layout.TERMS, 0))
        )
        for t in (a + (b - a) * (0.5 + _CHECKED)).tolist():
            if miss := self._checked(
                t, paired(steps, (t - a) * (1 / (b - a)) - 0.5), first, request
            ):
                return miss
        return Piece.leaf(Link.INTEGERS, [_strip(panel, first, steps, theta, members)], b), request

    def reach(self, thetas: list[float], request: Request) -> Floats:
        """Return each member's first and last value that matters, and its support's ends."""
        members = [self._member(theta) for theta in thetas]
        return np.array([(*self._extent([m], request.cutoffs), *m.law.support) for m in members]).T

    def _extent(self, members: list[_CountMember], cutoffs: Floats) -> tuple[float, float]:
        first, last = np.array([
            [member.quantiles(side, cutoffs[side : side + 1] / 2)[0] for member in members]
            for side in (LOWER, UPPER)
        ])  # fmt: skip
        return float(first.min()), float(last.max())

    def _values(self, members: list[_CountMember], cutoffs: Floats) -> Floats:
        """Return the integers whose steps lie within the cutoffs for some member."""
        first, last = self._extent(members, cutoffs)
        if last - first > MAX_SURFACE_ROWS // 4:
            raise InversionError(
                f"The family's values run from {first:.6g} to {last:.6g} at nearby parameters. "
                f"Each takes a row of the table, and a family holds {MAX_SURFACE_ROWS} rows. "
                "Narrow the range, or cut each law's tail."
            )
        return np.arange(first, last)

    def _checked(self, theta: float, fitted: Floats, first: float, request: Request) -> Miss | None:
        """Compare the steps, and the two beyond them that the strip takes to be at infinity."""
        k = first + np.arange(-1.0, fitted.size + 1)
        z = self._scores(self._member(theta), k)
        fitted = np.concatenate([[-np.inf], fitted, [np.inf]])
        v = tail_of(z)
        upper = z > 0
        found = np.where((fitted > 0) == upper, tail_of(fitted), 1 - tail_of(fitted))
        limit, cutoff = (pair[upper.astype(np.intp)] for pair in (request.limits, request.cutoffs))
        # Past a cutoff, a step only has to stay there.
        errors = np.where(np.maximum(v, found) < cutoff * 0.75, 0, np.abs(found - v))
        ratio = errors / (_FIT * self._bias(np.maximum(v, limit)))
        return None if ratio.max() <= 1 else worst_miss(request, ratio, z, theta)


def _strip(
    panel: Panel, first: float, steps: Floats, theta: Floats, members: list[_CountMember]
) -> Strip:
    bounds = np.zeros((2, layout.TERMS))
    bounds[:, 0] = -layout.FAR_SCORE, layout.FAR_SCORE
    rows = np.vstack([bounds[0], steps.T if steps.size else bounds[1], bounds[1]])
    guess = np.ones((2, _GUESSED.size))
    for end, s in enumerate((-0.5, 0.5)) if steps.size else ():
        scores = np.maximum.accumulate(paired(steps, np.array(s)))
        guess[end] = np.interp(_GUESSED, scores, np.arange(1.0, scores.size + 1))
    pairs = np.column_stack([guess.mean(axis=0), guess[1] - guess[0]]).ravel()
    curves = open_curves()
    for side, values in enumerate(np.array([member.law.support for member in members]).T):
        curves[side, :2] = line_through(theta, values) or curves[side, :2]
    guess_rows = np.pad(pairs, (0, layout.GUESS_ROWS * layout.TERMS - pairs.size))
    row = [panel.start, 1 / (panel.end - panel.start), 0, len(rows), 0, 0, 0, first - 1]
    return Strip(np.array(row), np.vstack([guess_rows.reshape(-1, layout.TERMS), rows]), curves)
