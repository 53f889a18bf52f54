"""The sum of two independent terms, by direct integration. Both tails keep their digits."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._numerics.floats import EMPTY, Floats, Indices, ragged
from ..._numerics.probing import note_progress
from ..counts.atoms import Atoms, convolved
from ..densities.interpolate import MOST_PANELS, Tolerance, interpolate
from ..densities.panels import DEGREE, Panels
from .measure import Measure

# Where one panel of each term overlaps, the integrand is a polynomial whose terms fall quickly.
# These nodes integrate two degrees more than either factor has.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(DEGREE // 2 + 2)
_NODES = (_NODES[:, None] + 1) / 2
_WEIGHTS = _WEIGHTS / 2
# Overlaps in one pass, so that their nodes stay in the cache. And points times atoms likewise.
_BLOCK = 2**12
_ATOM_BLOCK = 2**15
# The overlaps that one convolution may integrate, which take some seconds. An atom costs less.
_MOST_OVERLAPS = 2**23
_ATOMS_PER_OVERLAP = 6
_MOST_BREAKS = 2**18
_MOST_SHIFTS = 9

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
        displacement=a.displacement + b.displacement,
    )
    if not base.weight:
        return base

    def tail(side: int, x: Floats) -> Floats:
        return _cdf(a.mirror, b.mirror, -x) if side else _cdf(a, b, x)

    pairs = [(one, other) for one, other in ((a, b), (b, a)) if one.panels]
    probes = np.unique(np.concatenate([_probes(*pair) for pair in pairs]))
    breaks = np.concatenate([_breaks(*pair) for pair in pairs])
    breaks = Atoms.of(breaks, breaks).values
    cost = sum(_overlaps(*pair) for pair in pairs) * 2 * (DEGREE + 2)
    most = min(int(_MOST_OVERLAPS / cost), MOST_PANELS)
    fit = interpolate(tail, probes, breaks, tolerance, beside=kept.tail, most_panels=most)
    return base.with_fit(fit, tolerance)


def power(term: Measure, copies: int, tolerance: Tolerance) -> Measure:
    """Return the sum of so many copies, by doubling."""
    if copies <= 1:
        return term if copies else ZERO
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
        points += [edges + other.median, edges[[0, -1]] + other.panels.edges[[0, -1]]]
    if values.size:
        few = values[np.linspace(0, values.size - 1, _MOST_SHIFTS * 16).astype(int)]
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


def _overlaps(one: Measure, other: Measure) -> float:
    """Return the work that one point takes."""
    assert one.panels
    edges = one.panels.edges
    values = other.atoms.values
    near = values.searchsorted(values + (edges[-1] - edges[0])) - np.arange(values.size)
    return 1 + edges.size * bool(other.panels) + near.max(initial=0) / _ATOMS_PER_OVERLAP


def _cdf(a: Measure, b: Measure, x: Floats) -> Floats:
    note_progress(x.size)
    result = np.zeros(x.size)
    if a.panels and b.panels:
        size = _BLOCK // (a.panels.edges.size + b.panels.edges.size)
        result += a.weight * b.weight * _in_blocks(_of_panels, a.panels, b.panels, x, size)
    for one, other in ((a, b), (b, a)):
        if one.panels and other.atoms.values.size:
            result += one.weight * _of_atoms(one.panels, other.atoms, x)
    return result


def _in_blocks(
    function: Callable[[Panels, Panels, Floats], Floats], a: Panels, b: Panels, x: Floats, size: int
) -> Floats:
    size = max(size, 1)
    return np.concatenate([function(a, b, x[at : at + size]) for at in range(0, x.size, size)])


def _difference(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return x - y and its rounding. Beside a pole or far from 0, that holds mass that matters."""
    rounded = x - y
    taken = x - rounded
    return rounded, (x - (rounded + taken)) + (taken - y)


def _panel_of(panels: Panels, place: Floats, rest: Floats) -> Indices:
    """Return the panel of place + rest, from -1 before the first to one past the last."""
    panel = panels.edges.searchsorted(place, side="right") - 1
    return panel - ((rest < 0) & (panels.edges[panel] == place))


def _exact_cdf(panels: Panels, place: Floats, rest: Floats) -> Floats:
    panel = _panel_of(panels, place, rest)
    inside = panel.clip(0, panels.masses.size - 1)
    values = panels.cdf_at(inside, (place - panels.edges[inside]) + rest)
    return np.where(inside == panel, values, panel > 0)


def _of_panels(a: Panels, b: Panels, x: Floats) -> Floats:
    """Integrate the density of a at y times the CDF of b at x - y, overlap by overlap."""
    y, rest = _difference(x[:, None], b.edges)
    panel = _panel_of(a, y, rest)
    first = np.maximum(panel[:, 1:], 0).ravel()
    last = np.minimum(panel[:, :-1], a.masses.size - 1).ravel()
    owner, rank = ragged(last - first + 1)
    i = first[owner] + rank - 1
    point, j = np.divmod(owner, b.masses.size)
    start = a.edges[i]
    end = a.edges[i + 1]
    at = owner + point
    # In y, the panel of b runs from `low` to `high`.
    low, low_rest, high, high_rest = (
        each.ravel()[at + step] for step in (1, 0) for each in (y, rest)
    )
    length = np.minimum(
        np.minimum(end - start, b.edges[j + 1] - b.edges[j]),
        np.minimum((high - start) + high_rest, (end - low) - low_rest),
    )
    along = length * _NODES
    density = a.pdf_at(i, np.maximum((low - start) + low_rest, 0) + along)
    density *= b.cdf_at(j, np.maximum((high - end) + high_rest, 0) + along[::-1])
    overlaps = np.bincount(point, length * (_WEIGHTS @ density), x.size)
    return overlaps + _exact_cdf(a, y[:, -1], rest[:, -1])


def _of_atoms(panels: Panels, atoms: Atoms, x: Floats) -> Floats:
    """Only the atoms within the panels' reach need a value of the CDF."""
    reach = np.nextafter([x - panels.edges[-1], x - panels.edges[0]], [[-np.inf], [np.inf]])
    first, last = atoms.values.searchsorted(reach, side="right")
    result = atoms.tail(0, reach[0])
    blocks = (last - first).cumsum() // _ATOM_BLOCK
    for part in np.split(np.arange(x.size), np.flatnonzero(np.diff(blocks)) + 1):
        counts = (last - first)[part]
        owner, rank = ragged(counts)
        k = first[part][owner] + rank - 1
        terms = atoms.masses[k] * _exact_cdf(panels, *_difference(x[part][owner], atoms.values[k]))
        # Unlike bincount, reduceat adds in pairs, so that a million terms keep their digits.
        result[part[counts > 0]] += np.add.reduceat(terms, (counts.cumsum() - counts)[counts > 0])
    return result
