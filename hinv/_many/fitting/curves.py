"""Leaves that depend on the parameter alone: the odds of a cut, and the place of an atom."""

from collections.abc import Callable, Iterable

import numpy as np

from ..._laws.request import Request
from ..._numerics.accuracy import step_bias
from ..._numerics.floats import LOWER, UPPER, Floats
from ..kernels import surface_reference as layout
from ..kernels.surface_reference import Link
from ..series import DEGREES, Panel, Series, TryInstead, cover, may_converge
from .continuous import cut_into_strips
from .members import Members
from .pieces import RELATIVE_BIAS, FitFailure, Miss, Piece, Strip, open_curves

# A cut is moved up by this share of the resolution, so that an atom under it comes back from its
# own CDF. The fit of its odds may be off by this share of that.
_BIAS = 0.09
_FIT = 0.6
# A mass is fitted down to this share of its tail's limit.
_FLOOR = 1e-5
# Where a panel's series is checked. No degree has a node there.
_CHECKED = np.array([0.013, 0.29, 0.61, 0.97])
# The odds are halved this many times at most, and only while their parts keep distinct nodes.
_MOST_HALVINGS = 16
_FEWEST_FLOATS = 256


def odds_piece(
    members: Members, cut: Callable[[float], float], whole: Panel, request: Request
) -> Piece:
    """Return the leaf of the mass up to the cut over the mass after it."""
    known: dict[float, tuple[float, float]] = {}

    def at(thetas: Floats) -> Floats:
        for theta in set(thetas.tolist()) - known.keys():
            known[theta] = _log_odds(members, theta, cut(theta), request)
        return np.array([known[theta] for theta in thetas.tolist()]).T

    def fit(panel: Panel) -> list[Strip] | TryInstead[Panel]:
        if strips := _fitted(panel, at):
            return strips
        if panel.depth > _MOST_HALVINGS or panel.floats < _FEWEST_FLOATS:
            miss = Miss(1, 0.5, panel.middle, members.resolution)
            raise FitFailure(miss, panel, "The mass on one side of a kink or an atom jumps there.")
        return TryInstead(panel.split(2, whole))

    each: Iterable[list[Strip]] = cover([whole._replace(depth=0)], fit)
    return Piece.leaf(Link.LOG_LOW, [strip for strips in each for strip in strips], whole.end)


def _log_odds(members: Members, theta: float, x: float, request: Request) -> tuple[float, float]:
    """Return their log, and the error that it may have."""
    law = members.law(theta)
    masses = np.array([law.tail_anywhere(side, np.array([x]))[0] for side in (LOWER, UPPER)])
    v = masses.prod()
    most = _BIAS * members.resolution
    bias, least_bias = step_bias(
        np.maximum(v, [0, request.limits[masses.argmin()]]), most, RELATIVE_BIAS
    )
    moved = masses.clip(0) + np.array([bias, -bias]) + _FLOOR * request.limits
    allowed = _FIT * least_bias / moved.prod()
    return float(np.log(moved[LOWER] / moved[UPPER])), min(float(allowed), 1.0)


def _fitted(panel: Panel, at: Callable[[Floats], Floats]) -> list[Strip]:
    for degree in DEGREES:
        y, allowed = at(theta := np.unique(panel.nodes(degree)))
        series = Series.through(panel, theta, y)
        sizes = np.abs(series.terms) / (allowed.min() / 4)
        if sizes[-2:].max() <= 1:
            break
        if not may_converge(sizes):
            return []
    exact, allowed_there = at(fresh := panel.start + (panel.end - panel.start) * _CHECKED)
    if not (np.abs(series.change_at(fresh) + series.middle - exact) <= allowed_there / 2).all():
        return []

    def strip(a: float, b: float, powers: Floats) -> tuple[Strip, float]:
        return _level_strip(a, b, powers, (0.0, 0.0)), 0.0

    return cut_into_strips(series, np.array(allowed.min() / 2), strip)[0]


def atom_piece(panel: Panel, line: tuple[float, float]) -> Piece:
    """Return the leaf of one value, which is a line in the parameter."""
    strip = _level_strip(panel.start, panel.end, np.zeros(layout.TERMS), line)
    strip.curves[[layout.HIGH, layout.CENTRE], :2] = line
    return Piece.leaf(Link.SHIFT, [strip], panel.end)


def _level_strip(a: float, b: float, powers: Floats, low: tuple[float, float]) -> Strip:
    cell = np.zeros((layout.TERMS, layout.TERMS))
    curves = open_curves()
    cell[:, 0] = powers
    curves[layout.LOW, :2] = low
    return Strip(np.array([a, 1 / (b - a), 0, 1, 0.5, 0, 0, 0]), cell, curves)
