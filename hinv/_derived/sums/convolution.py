"""The sum of two independent terms, by direct integration. Both tails keep their digits."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._numerics.floats import EMPTY, Floats
from ..._numerics.probing import note_progress
from ..._tables.kernels.backends import backend, run
from ..atoms import Atoms, convolved, refuse_three_of
from ..interpolate import MOST_PANELS, Displacement, Tolerance, interpolate
from .convolution_reference import POINTS, SHARES, convolve_trees
from .measure import Measure

# Pairs of nodes that one pass visits, which bounds the memory of the NumPy back end.
_BLOCK = 2**19
# The pairs that one convolution may visit, which take some seconds. If one term is so many times
# as long as the other, each of its leaves adds to that, and the time grows in line with its length.
_MOST_VISITS = 2**29
_LONGER = 8
_LONGEST = 2**17
_VISITS_FOR_A_LEAF = 2**17
# A sum with more kinks than it can have panels gets this much less. Only a smooth one needs none.
_HOPELESS = 16
# The points at which the work is measured.
_TRIAL_POINTS = 16
# A fit need be no finer than this share of the error that its terms have already.
_OF_THE_TERMS_ERROR = 1 / 64
# Of more edges than this, only so many within the other term's width are probes.
_MANY_EDGES = 2**11
_IN_A_WIDTH = 8
_MOST_BREAKS = 2**21
_MOST_SHIFTS = 144

ZERO = Measure(Atoms(np.zeros(1), np.ones(1)))


def convolve(a: Measure, b: Measure, tolerance: Tolerance) -> Measure:
    """Return the measure of the sum."""
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    atoms, lattice_error = convolved(a.atoms, b.atoms)
    negligible = min(tolerance.floor)
    kept = atoms.trimmed(negligible)
    dropped = negligible if kept.values.size < atoms.values.size else 0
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
    breaks = Atoms.of(breaks, np.ones(breaks.size)).values
    trials = probes[np.linspace(0, probes.size - 1, _TRIAL_POINTS).astype(int)]
    visits = _cdf(a, b, trials)[1] / trials.size
    size = max(int(_BLOCK / visits), 1)

    def tail(side: int, x: Floats) -> Floats:
        terms, points = ((a.mirror, b.mirror), -x) if side else ((a, b), x)
        blocks = np.split(points, range(size, x.size, size))
        return np.concatenate([_cdf(*terms, block)[0] for block in blocks])

    most = _most_panels(a, b, breaks, visits)
    least = _OF_THE_TERMS_ERROR * base.error
    tolerance = tolerance._replace(absolute=max(tolerance.absolute, least))
    if least > tolerance.noise_allowed:  # the resolution is lost already, and so are the tails
        tolerance = tolerance._replace(floor=(least, least))
    fit = interpolate(tail, probes, breaks, tolerance, beside=kept.tail, most_panels=most)
    return replace(base, displacement=moved).with_fit(fit, tolerance).settled(tolerance.absolute)


def _most_panels(a: Measure, b: Measure, breaks: Floats, visits: float) -> int:
    """A panel takes about two tries, each with so many visits at each of its points."""
    short, long = sorted(term.leaves for term in (a, b))
    each = visits * 2 * POINTS.size
    if long > _LONGER * short:
        allowance = _MOST_VISITS + _VISITS_FOR_A_LEAF * min(long, _LONGEST)
        return min(int(allowance / each), MOST_PANELS + _LONGER * long)
    kinks = breaks.size or a.breaks.size * b.breaks.size
    allowance = _MOST_VISITS if kinks * each < _MOST_VISITS else _MOST_VISITS // _HOPELESS
    return min(int(allowance / each), MOST_PANELS)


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
    parts = [(a.weight * b.weight, a.panel_tree, b.panel_tree)] if a.panels and b.panels else []
    for one, other in ((a, b), (b, a)):
        if one.panels and other.atoms.values.size:
            parts.append((one.weight, other.atom_tree, one.panel_tree))
    for weight, first, second in parts:
        masses = x.copy()
        visits += run(
            backend(), convolve_trees, (), [*first.arrays, *second.arrays, SHARES], masses
        )
        result += weight * masses
    return result, visits
