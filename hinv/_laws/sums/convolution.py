"""The sum of two independent terms, by direct integration. Both tails keep their digits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._numerics.floats import EMPTY, Floats, Indices
from ..._numerics.probing import note_progress
from ..counts.atoms import Atoms, convolved, refuse_three_of
from ..densities.interpolate import MOST_PANELS, Displacement, Tolerance, interpolate
from ..densities.panels import DEGREE, Panels
from .measure import Measure
from .tree import POINTS, Tree

# Where one panel of each term overlaps, the integrand is a polynomial whose terms fall quickly.
# These nodes integrate two degrees more than either factor has.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(DEGREE // 2 + 2)
_NODES = (_NODES[:, None] + 1) / 2
_WEIGHTS = _WEIGHTS / 2
# Pairs of nodes that one pass visits, so that its arrays stay in the cache.
_BLOCK = 2**17
# The pairs that one convolution may visit, which take a few seconds. If one term is so many times
# as long as the other, each of its leaves adds to that, and the time grows in line with its length.
_MOST_VISITS = 2**25
_LONGER = 8
_LONGEST = 2**17
_VISITS_FOR_A_LEAF = 2**17
# The points at which the work is measured.
_TRIAL_POINTS = 16
# A fit need be no finer than this share of the error that its terms have already.
_OF_THE_TERMS_ERROR = 1 / 64
# Of more edges than this, only so many within the other term's width are probes.
_MANY_EDGES = 2**11
_IN_A_WIDTH = 8
_MOST_BREAKS = 2**18
_MOST_SHIFTS = 144

ZERO = Measure(Atoms(np.zeros(1), np.ones(1)))


def convolve(a: Measure, b: Measure, tolerance: Tolerance) -> Measure:
    """Return the measure of the sum."""
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    atoms, lattice_error = convolved(a.atoms, b.atoms)
    negligible = min(tolerance.floor)
    dropped = negligible * (len((kept := atoms.trimmed(negligible)).values) < len(atoms.values))
    base = Measure(
        kept,
        weight=a.weight * b.mass + a.atoms.mass * b.weight,
        error=a.error * b.mass + b.error * a.mass + lattice_error,
        relative_error=a.relative_error + b.relative_error,
        noise=a.noise * b.mass + b.noise * a.mass + lattice_error + dropped,
    )
    if not base.weight:
        return base

    # Each term's move is a share of the sum too, unless the two can cancel.
    can_cancel = min(a.ends[0], b.ends[0]) < 0 < max(a.ends[1], b.ends[1])
    share = max(a.moved.relative, b.moved.relative)
    moved = Displacement(a.moved.absolute + b.moved.absolute, math.inf if can_cancel else share)
    pairs = [(one, other) for one, other in ((a, b), (b, a)) if one.panels]
    probes = np.unique(np.concatenate([_probes(*pair) for pair in pairs]))
    breaks = np.concatenate([_breaks(*pair) for pair in pairs])
    breaks = Atoms.of(breaks, breaks).values
    trials = probes[np.linspace(0, probes.size - 1, _TRIAL_POINTS).astype(int)]
    visits = _cdf(a, b, trials)[1] / trials.size
    size = max(int(_BLOCK / visits), 1)

    def tail(side: int, x: Floats) -> Floats:
        terms, points = ((a.mirror, b.mirror), -x) if side else ((a, b), x)
        blocks = np.split(points, range(size, x.size, size))
        return np.concatenate([_cdf(*terms, block)[0] for block in blocks])

    short, long = sorted(term.leaves for term in (a, b))
    allowance = _MOST_VISITS + _VISITS_FOR_A_LEAF * min(long, _LONGEST) * (long > _LONGER * short)
    most = min(int(allowance / (visits * 2 * POINTS.size)), MOST_PANELS + _LONGER * long)
    least = _OF_THE_TERMS_ERROR * base.error
    tolerance = tolerance._replace(absolute=max(tolerance.absolute, least))
    if least > tolerance.noise_allowed:  # the resolution is lost already, and so are the tails
        tolerance = tolerance._replace(floor=(least, least))
    fit = interpolate(tail, probes, breaks, tolerance, beside=kept.tail, most_panels=most)
    return replace(base, displacement=moved).with_fit(fit, tolerance).settled(tolerance.absolute)


def power(term: Measure, copies: int, tolerance: Tolerance) -> Measure:
    """Return the sum of so many copies, by doubling."""
    if copies <= 1:
        return term if copies else ZERO
    if copies > 2:
        refuse_three_of(term.atoms)
    half = power(term, copies // 2, tolerance)
    even = convolve(half, half, tolerance)
    return convolve(even, term, tolerance) if copies % 2 else even


def total(terms: Sequence[Measure], tolerance: Tolerance) -> Measure:
    """Return the sum of the terms, by halves, so that errors pass through few steps."""
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    half = len(terms) // 2
    return convolve(total(terms[:half], tolerance), total(terms[half:], tolerance), tolerance)


def _probes(one: Measure, other: Measure) -> Floats:
    """Return the edges of one term, moved to the middle and the ends of the other."""
    assert one.panels
    edges = one.panels.edges
    values = other.atoms.values
    points = [EMPTY]
    if other.panels:
        blurred = edges
        if edges.size > _MANY_EDGES:
            blurred = edges[
                np.diff(np.floor(edges * other.peak * _IN_A_WIDTH), prepend=np.nan) != 0
            ]
        points += [blurred + other.median, edges[[0, -1]] + other.panels.edges[[0, -1]]]
    if values.size:
        few = values[np.linspace(0, values.size - 1, _MOST_SHIFTS).astype(int)]
        points += [
            edges + values[other.atoms.masses.argmax()],
            few + one.median,
            edges[[0, -1]] + values[[0, -1]],
        ]
    return np.concatenate(points)


def _breaks(one: Measure, other: Measure) -> Floats:
    places = np.append(other.breaks, other.atoms.values)
    return (
        np.add.outer(one.breaks, places).ravel()
        if one.breaks.size * places.size <= _MOST_BREAKS
        else EMPTY
    )


def _cdf(a: Measure, b: Measure, x: Floats) -> tuple[Floats, int]:
    """Return the CDF of the sum without its atoms, and the pairs of nodes that this took."""
    note_progress(x.size)
    result = np.zeros(x.size)
    visits = 0
    parts = []
    if a.panels and b.panels:
        parts.append((a.weight * b.weight, _Pairs(a.panel_tree, a.panels, b.panel_tree, b.panels)))
    for one, other in ((a, b), (b, a)):
        if one.panels and other.atoms.values.size:
            parts.append((one.weight, _Pairs(other.atom_tree, None, one.panel_tree, one.panels)))
    for weight, pairs in parts:
        masses, counts = zip(*pairs.by_depth(x), strict=True)
        result += weight * sum(reversed(masses))  # the small terms first
        visits += sum(counts)
    return result, visits


def _difference(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return x - y and its rounding. Beside a pole or far from 0, that holds mass that matters."""
    rounded = x - y
    taken = x - rounded
    return rounded, (x - (rounded + taken)) + (taken - y)


class _Pairs(NamedTuple):
    """Two trees, of which the first may hold atoms. A pair of their nodes is a rectangle."""

    a: Tree
    a_panels: Panels | None
    b: Tree
    b_panels: Panels

    def by_depth(self, x: Floats) -> Iterator[tuple[Floats, int]]:
        """Yield masses under the line y + z = x. Only a rectangle that it crosses is split."""
        a, b = self.a, self.b
        point = np.arange(x.size)
        i = j = np.ones(x.size, np.intp)
        while point.size:
            # How far x lies past each corner: [low or high in a][low or high in b].
            rounded, rest = _difference(x[point], np.array([a.low[i], a.high[i]]))
            past = (rounded[:, None] - np.array([b.low[j], b.high[j]])) + rest[:, None]
            is_under = past[1, 1] >= 0
            masses = np.where(is_under, a.mass[i] * b.mass[j], 0)
            crosses = ~is_under & (past[0, 0] > 0)
            a_is_leaf, b_is_leaf = i >= a.first_leaf, j >= b.first_leaf
            a_is_inside = (past[1, 0] >= 0) & (past[0, 1] <= 0) & (i < a.first_without_rule)
            b_is_inside = (past[0, 1] >= 0) & (past[1, 0] <= 0) & (j < b.first_without_rule)
            by_a = crosses & b_is_leaf & a_is_inside
            by_b = crosses & a_is_leaf & b_is_inside
            by_leaves = crosses & a_is_leaf & b_is_leaf
            if (k := np.flatnonzero(by_a)).size:
                masses[k] = _by_rule(a, i[k], self.b_panels, j[k] - b.first_leaf, past[1, 0, k])
            if self.a_panels and (k := np.flatnonzero(by_b)).size:
                masses[k] = _by_rule(b, j[k], self.a_panels, i[k] - a.first_leaf, past[0, 1, k])
            if (k := np.flatnonzero(by_leaves)).size:
                masses[k] = self._of_leaves(i[k], j[k], past[..., k])
            yield np.bincount(point, masses, x.size).astype(float), point.size

            k = np.flatnonzero(crosses & ~(by_a | by_b | by_leaves))
            point, i, j = point[k], i[k], j[k]
            splits_a = ~a_is_leaf[k] & (b_is_leaf[k] | (a.width[i] >= b.width[j]))
            i, j = i << splits_a, j << ~splits_a
            point, i, j = np.tile(point, 2), np.append(i, i + splits_a), np.append(j, j + ~splits_a)

    def _of_leaves(self, i: Indices, j: Indices, past: Floats) -> Floats:
        """Integrate the density of a at y times b's mass under x - y, where the two overlap."""
        a, b = self.a, self.b
        of_a, of_b = ((k - t.first_leaf).clip(max=t.leaves - 1) for k, t in ((i, a), (j, b)))
        if not self.a_panels:
            return a.mass[i] * self.b_panels.mass_within(of_b, past[0, 0])
        length = np.minimum(np.minimum(a.width[i], b.width[j]), np.minimum(past[0, 0], -past[1, 1]))
        along = length * _NODES
        start = np.maximum(past[0, 1], 0)
        density = self.a_panels.pdf_at(of_a, start + along)
        density *= self.b_panels.mass_within(of_b, np.maximum(past[1, 0], 0) + along[::-1])
        return length * (_WEIGHTS @ density) + self.a_panels.mass_within(of_a, start) * b.mass[j]


def _by_rule(tree: Tree, nodes: Indices, panels: Panels, panel: Indices, start: Floats) -> Floats:
    """Integrate a panel's mass against runs that lie inside it, from `start` on."""
    offsets = start[:, None] + tree.width[nodes, None] * POINTS[::-1]
    own = panel.clip(max=panels.masses.size - 1)[:, None]
    return np.einsum("nk,nk->n", tree.rules[nodes], panels.mass_within(own, offsets))
