"""A measure's characteristic function, and bounds on how it falls and how fast it can change."""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._laws.densities.panels import DEGREE
from ..._numerics.floats import EMPTY, Floats, Indices
from .convolution_reference import POINTS
from .legendre import Complex, fourier_integral
from .measure import Measure
from .tree import Tree

_TO_LEGENDRE = np.array(
    [
        np.pad(legendre.poly2leg(chebyshev.cheb2poly(row)), (0, DEGREE - k))
        for k, row in enumerate(np.eye(DEGREE + 1))
    ]
).T
# A run acts by its rule while the phase turns by no more than this across it.
_SMOOTH_PHASE = 3.0
# Frequencies within this many doublings share one cover by runs.
_OCTAVES = 3
# Pairs of a frequency and a point in one pass, and what a panel costs, in points.
_BLOCK = 2**15
_PANEL_COST = 6
# Where in each panel the density is read for its variation.
_SPOTS = np.linspace(0, 1, 9)[:, None]
# A ceiling is known at these t, which span all floats that a phase can use.
LOG_GRID = np.exp2(np.arange(-960.0, 960, 0.25))
# Once the phase turns this much across a converged series, only its ends count. Those cancel
# between neighbours, unless a break lies there.
_RESOLVED_PHASE = 32.0


def less_one(measure: Measure, t: Floats, centre: float = 0.0) -> Complex:
    """Return cf(t) - 1 for the variable minus `centre`, with its digits for small t."""
    result = np.zeros(t.size, complex)
    octaves = np.frexp(t)[1] // _OCTAVES
    for octave in np.unique(octaves):
        own = t[here := octaves == octave]
        offsets, masses, panels = _as_seen(measure, float(np.abs(own).max()), centre)
        values = _of_panels(measure, panels, own, centre) if panels.size else 0j * own
        size = max(_BLOCK // own.size, 1)
        for at in range(0, offsets.size, size):
            angle = np.outer(own, offsets[at : at + size])
            part = masses[at : at + size]
            values += -2 * np.sin(angle / 2) ** 2 @ part + 1j * (np.sin(angle) @ part)
        result[here] = values
    return result


def cost(measure: Measure, t: float) -> int:
    """Return the work of `less_one` at one such t."""
    offsets, _, panels = _as_seen(measure, t, 0.0)
    return offsets.size + _PANEL_COST * panels.size


def _as_seen(measure: Measure, t: float, centre: float) -> tuple[Floats, Floats, Indices]:
    """Return weighted points for all that is fine at this frequency, and the other panels."""

    def by_runs(tree: Tree, weight: float) -> Indices:
        runs, leaves = tree.runs(_SMOOTH_PHASE / max(t, LOG_GRID[0]))
        offsets.append(((tree.low[runs, None] - centre) + tree.width[runs, None] * POINTS).ravel())
        masses.append(weight * tree.rules[runs].ravel())
        return leaves

    offsets, masses = [EMPTY], [EMPTY]
    if measure.atoms.values.size:
        single = by_runs(measure.atom_tree, 1.0)
        offsets.append(measure.atoms.values[single] - centre)
        masses.append(measure.atoms.masses[single])
    panels = by_runs(measure.panel_tree, measure.weight) if measure.panels else np.empty(0, np.intp)
    return np.concatenate(offsets), np.concatenate(masses), panels


def _of_panels(measure: Measure, chosen: Indices, t: Floats, centre: float) -> Complex:
    panels = measure.panels
    assert panels
    widths = panels.edges[chosen + 1] - panels.edges[chosen]
    series = _TO_LEGENDRE @ (panels.series[:, chosen] * widths)
    series[0] = panels.masses[chosen]
    middles = (panels.edges[chosen] - centre) + widths / 2
    return measure.weight * fourier_integral(series, middles, widths / 2, t, less_mass=True)


def log1p(z: Complex) -> Complex:
    """Return log(1 + z). NumPy's complex log1p adds 1 first, and so loses small z."""
    square = z.real * (2 + z.real) + z.imag * z.imag
    modulus = np.where(square > -0.5, np.log1p(square) / 2, np.log(np.abs(1 + z)))
    return np.maximum(modulus, -745.0) + 1j * np.arctan2(z.imag, 1 + z.real)


def ceiling(measure: Measure) -> Floats:
    """Return a bound on the modulus of the panels' part of cf, on `LOG_GRID`. It never rises.

    The density under any level adds at most its variation over t. What lies above adds its mass.
    """
    bound = np.ones(LOG_GRID.size)
    if panels := measure.panels:
        widths = np.diff(panels.edges)
        density = np.maximum(panels.pdf_at(np.arange(widths.size), _SPOTS * widths), 0)
        top = density.max(axis=0)
        in_order = np.pad(density.T.ravel(), 1)
        for level in np.unique(np.exp2(np.ceil(np.log2(top[top > 0])))):
            excess = np.minimum(np.maximum(top - level, 0) * widths, panels.masses).sum()
            variation = np.abs(np.diff(np.minimum(in_order, level))).sum()
            bound = np.minimum(bound, excess + variation / LOG_GRID)
    return measure.weight * bound


def reach(measure: Measure, centre: float) -> tuple[Floats, Floats]:
    """Return the greatest distance and the second moment of all that shapes cf, on `LOG_GRID`.

    They say how fast cf can change there. Beside a pole they fall as 1 / t and its square.
    """
    distances = np.abs(measure.atoms.values - centre)
    farthest = np.full(LOG_GRID.size, distances.max(initial=0))
    moment = np.full(LOG_GRID.size, distances**2 @ measure.atoms.masses)
    if panels := measure.panels:
        ends = np.abs(panels.edges - centre)
        distances = np.maximum(ends[:-1], ends[1:])
        order = np.diff(panels.edges).argsort()
        count = np.diff(panels.edges)[order].searchsorted(_RESOLVED_PHASE / LOG_GRID)
        squares = measure.weight * np.abs(panels.masses) * distances**2
        moment += np.append(0, squares[order].cumsum())[count]
        of_breaks = np.abs(measure.breaks - centre).max(initial=0)
        of_panels = np.maximum.accumulate(np.append(of_breaks, distances[order]))[count]
        farthest = np.maximum(farthest, of_panels)
    return farthest, moment


def on_grid(values: Floats, t: Floats) -> Floats:
    """Return a falling function on `LOG_GRID` at any t, from the point before."""
    return values[(LOG_GRID.searchsorted(np.abs(t), side="right") - 1).clip(0)]
