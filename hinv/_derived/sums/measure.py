"""A law, or a part of one, as atoms and polynomial panels. Sums are formed in this shape."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._laws.base import Law
from ..._laws.densities.panels import DEGREE, Panels
from ..._laws.request import Request
from ..._numerics.accuracy import COMPUTED_SHARE, NEGLIGIBLE_SHARE
from ..._numerics.floats import EMPTY, LARGEST, LOWER, ROUNDING, UPPER, Floats, Window, ulp
from ..atoms import Atoms
from ..component import Component
from ..computed import beyond_one_float, computed_law, displaced_mass
from ..interpolate import MOST_PANELS, UNMOVED, Displacement, Fit, Tolerance, interpolate
from .tree import Tree

# Under the first absolute tolerance there is only rounding. The second keeps the fit of a term
# far enough under a tail's error for the Fourier route.
_TOLERANCES = (2 * ROUNDING, 1e-14)
# Noise up to this is taken for rounding, however many copies there are. No split would lessen it.
_ROUNDING_NOISE = 5e-14
_FINEST_RELATIVE = 1e-14
# The largest |x| of a term, so that no sum overflows. Mass beyond it counts as an error.
_FURTHEST = LARGEST * 2.0**-32
# Up to this many atoms of a law are places to cut first. More breakpoints belong to a table.
_FEW_BREAKS = 256


@dataclass(frozen=True)
class Measure:
    """Atoms, and panels that carry the mass `weight`. The total may be under 1."""

    atoms: Atoms = field(default_factory=Atoms)
    panels: Panels | None = None
    weight: float = 0.0
    breaks: Floats = field(default_factory=lambda: EMPTY)  # where the density may not be smooth
    error: float = 0.0  # of the CDF, anywhere
    relative_error: float = 0.0
    noise: Floats = field(default_factory=lambda: np.zeros(2))  # absolute, in each tail
    # That of the last fit lies within a float of where it happened, and only counts in a later sum.
    displacement: Displacement = UNMOVED
    fit_displacement: Displacement = UNMOVED
    # The error and the width of each panel of the last fit. Smoothing shrinks that part of `error`.
    fit_errors: tuple[Floats, Floats] = (EMPTY, EMPTY)
    source: str = "the convolution of its terms"

    @property
    def mass(self) -> float:
        """The total mass."""
        return self.atoms.mass + self.weight

    @property
    def leaves(self) -> int:
        """The number of atoms and panels."""
        return self.atoms.values.size + (self.panels.masses.size if self.panels else 0)

    @property
    def moved(self) -> Displacement:
        """Both displacements together."""
        return self.displacement.plus(self.fit_displacement)

    @functools.cached_property
    def mirror(self) -> "Measure":
        """The measure of minus the variable."""
        return self.scaled(-1.0)

    @functools.cached_property
    def atom_tree(self) -> Tree:
        """The atoms in runs."""
        return Tree.of_atoms(self.atoms)

    @functools.cached_property
    def panel_tree(self) -> Tree:
        """The panels in runs, without `weight`."""
        assert self.panels
        return Tree.of_panels(self.panels)

    @functools.cached_property
    def ends(self) -> Floats:
        """The least and the greatest value."""
        x = np.append(self.atoms.values, self.panels.edges if self.panels else EMPTY)
        return np.array([x.min(), x.max()])

    @functools.cached_property
    def quartiles(self) -> tuple[float, float, float]:
        """Places in the bulk: edges near the quartiles of the panels, or else atoms."""
        x, masses = (self.panels.edges[1:], self.panels.masses) if self.panels else self.atoms
        return tuple(x[masses.cumsum().searchsorted(masses.sum() * np.arange(1, 4) / 4)].tolist())

    @property
    def median(self) -> float:
        """The middle one of those."""
        return self.quartiles[1]

    @property
    def peak(self) -> float:
        """The greatest density, as some points in each panel show it."""
        if not self.panels:
            return math.inf
        widths = np.diff(self.panels.edges)
        offsets = np.linspace(0, 1, 17)[:, None] * widths
        return self.weight * float(self.panels.pdf_at(np.arange(widths.size), offsets).max())

    def tail(self, side: int, x: Floats) -> Floats:
        """Return the panels' mass on this side of each x."""
        if not self.panels:
            return np.zeros(x.size)
        return self.weight * (self.panels.sf(x) if side else self.panels.cdf(x))

    def scaled(self, factor: float) -> "Measure":
        """Return the measure of `factor` times the variable."""
        if factor == 1:
            return self
        way = 1 if factor > 0 else -1
        panels = self.panels and _scaled(self.panels, factor)
        displacement, of_the_fit = (
            each._replace(absolute=each.absolute * abs(factor))
            for each in (self.displacement, self.fit_displacement)
        )
        if panels and math.frexp(abs(factor))[0] != 0.5:  # the edges round
            moved = ulp(np.maximum(-panels.edges[:-1], panels.edges[1:])) / 2
            visible = moved * panels.masses / np.diff(panels.edges) > 8 * ROUNDING
            if visible.any():
                of_the_fit = of_the_fit.plus(Displacement(float(moved[visible].max()), ROUNDING))
        return replace(
            self,
            atoms=self.atoms.scaled(factor),
            panels=panels,
            breaks=self.breaks[::way] * factor,
            noise=self.noise[::way],
            displacement=displacement,
            fit_displacement=of_the_fit,
            fit_errors=(self.fit_errors[0], self.fit_errors[1] * abs(factor)),
        )

    def with_fit(self, fit: Fit, tolerance: Tolerance) -> "Measure":
        """Return the measure with these panels, and with their errors on top of its own."""
        if not fit.panels:
            lost = self.weight
            return replace(self, weight=0.0, error=self.error + lost, noise=self.noise + lost)
        worst = float(fit.errors.max())
        return replace(
            self,
            panels=fit.panels,
            breaks=fit.breaks,
            error=self.error + max(worst, *fit.noise),
            relative_error=self.relative_error + tolerance.relative,
            noise=self.noise + fit.noise,
            fit_displacement=largest([self.fit_displacement, fit.displacement]),
            fit_errors=(fit.errors, np.diff(fit.panels.edges)),
        )

    def settled(self, allowed: float = 0.0) -> "Measure":
        """Count a displacement as an error once the density is low enough for that to be small."""
        if not self.displacement.absolute:
            return self
        error = self.weight * displaced_mass(self.panels, self.displacement.at)
        if error > max(allowed, self.error):
            return self
        return replace(self, error=self.error + error, displacement=UNMOVED)

    def error_in(self, total: "Measure", scale: float) -> float:
        """Return the error left in a sum. A panel's counts by the sum's mass in that width."""
        errors, widths = self.fit_errors
        if not (total.panels and errors.size):
            return self.error
        lengths = np.diff(total.panels.edges)
        densest = (-total.panels.masses / lengths).argsort()
        length, mass = (np.append(0, a[densest].cumsum()) for a in (lengths, total.panels.masses))
        # A panel's density may reach twice its mean.
        shares = np.interp(2 * scale * widths, length, mass)
        return self.error - float(errors.max()) + min(float(errors.max()), float(errors @ shares))

    def law(self, support: Window, request: Request) -> Law:
        """Return the normalised law."""
        return computed_law(
            self.atoms,
            self.panels,
            self.weight,
            self.breaks,
            support,
            request,
            source=self.source,
            error=self.error + self.weight * beyond_one_float(self.panels, self.displacement),
            relative_error=self.relative_error,
            noise=tuple(self.noise.tolist()),
        )


def largest(displacements: Sequence[Displacement]) -> Displacement:
    """Return the bounds that cover them all."""
    return Displacement(*np.max(displacements, axis=0).tolist())


def tolerance_for(request: Request, copies: float) -> Tolerance:
    """Return the tolerance of one fit, if its error enters the result so many times."""
    share = COMPUTED_SHARE / 2 / copies
    noise = 4 * COMPUTED_SHARE * request.u_resolution
    floor = max(NEGLIGIBLE_SHARE * request.finest / copies, 1e-305)
    return Tolerance(
        absolute=max(share * request.u_resolution, _TOLERANCES[0]),
        relative=max(share * request.tail_resolution, _FINEST_RELATIVE),
        floor=(floor, floor),
        noise_allowed=max(noise * min(4 / copies, 1), min(noise, _ROUNDING_NOISE)),
        deep=request.needs_tails,
    )


def measure_of(component: Component, tolerance: Tolerance, request: Request) -> Measure:
    """Return the law of a component, given that it is finite."""
    law = component.law
    at_infinity = component.at_infinity
    atoms, unlisted = component.all_atoms(request)
    finite = 1 - at_infinity
    noise = np.array([component.noise(LOWER), component.noise(UPPER) + ROUNDING * at_infinity])
    base = Measure(
        Atoms(atoms.values, atoms.masses / finite),
        error=(law.error + unlisted.sum()) / finite,
        relative_error=law.relative_error,
        noise=(noise + unlisted) / finite,
    )
    if law.discrete:
        return base

    def tail(side: int, x: Floats) -> Floats:
        return (law.tail_anywhere(side, x) - side * at_infinity) / finite - base.atoms.tail(side, x)

    def beside(side: int, x: Floats) -> Floats:
        return base.atoms.tail(side, x) + side * at_infinity / finite

    lower, upper = np.maximum(tolerance.floor, 2 * noise / finite).tolist()
    absolute = max(min(tolerance.absolute, _TOLERANCES[1]), law.error / 4)
    tolerance = tolerance._replace(absolute=absolute, floor=(lower, upper))
    breaks = law.breakpoints
    if breaks.size > _FEW_BREAKS:  # what looks like noise is the table's own kinks
        tolerance = tolerance._replace(noise_allowed=_ROUNDING_NOISE)
    ends = [end for end in law.support if abs(end) < _FURTHEST]
    few_atoms = atoms.values if atoms.values.size <= _FEW_BREAKS else EMPTY
    breaks = np.unique(np.concatenate([breaks, ends, few_atoms]))
    x = np.union1d(component.points_to_depth(min(tolerance.floor)), ends).clip(
        -_FURTHEST, _FURTHEST
    )
    if request.cross_check:
        x[1:-1] += 0.3 * np.diff(x)[1:]
    most = MOST_PANELS + 2 * breaks.size
    fit = interpolate(tail, np.unique(x), breaks, tolerance, beside=beside, most_panels=most)
    weight = max(1 - base.atoms.mass - unlisted.sum() / finite, 0)
    if fit.panels and weight < 0.5:  # 1 - atoms has cancelled
        weight = fit.panels.total
    return replace(base, weight=weight).with_fit(fit, tolerance)


def mixed(measures: Sequence[Measure], weights: Floats, tolerance: Tolerance) -> list[Measure]:
    """Return a weighted sum of the measures for each row of `weights`."""
    values = Atoms.of(
        *map(np.concatenate, zip(*(each.atoms for each in measures), strict=True))
    ).values
    masses = np.zeros((len(weights), values.size))
    borders = values[:-1] / 2 + values[1:] / 2
    for column, each in zip(weights.T, measures, strict=True):
        # Two values that differ only by rounding share a place, and both masses count.
        places, shared = np.unique(borders.searchsorted(each.atoms.values), return_inverse=True)
        masses[:, places] += np.outer(column, np.bincount(shared, each.atoms.masses))
    errors = weights @ np.array([[each.error, each.weight, *each.noise] for each in measures])
    results = []
    for row, atoms, (error, weight, *noise) in zip(weights, masses, errors.tolist(), strict=True):
        base = Measure(
            Atoms(values[atoms > 0], atoms[atoms > 0]),
            weight=weight,
            error=error,
            relative_error=max(each.relative_error for each in measures),
            noise=np.array(noise),
            displacement=largest([each.displacement for each in measures]),
            fit_displacement=largest([each.fit_displacement for each in measures]),
        )
        parts = (
            [(w, each) for w, each in zip(row.tolist(), measures, strict=True) if each.panels and w]
            if weight
            else []
        )
        results.append(_with_panels(base, parts, tolerance) if parts else base)
    return results


def _with_panels(
    base: Measure, parts: list[tuple[float, Measure]], tolerance: Tolerance
) -> Measure:
    if len(parts) == 1:
        return replace(base, panels=parts[0][1].panels, breaks=parts[0][1].breaks)

    def tail(side: int, x: Floats) -> Floats:
        return sum((w * each.tail(side, x) for w, each in parts), np.zeros(x.size))

    probes = np.unique(np.concatenate([each.panels.edges for _, each in parts if each.panels]))
    breaks = np.unique(np.concatenate([each.breaks for _, each in parts]))
    return base.with_fit(
        interpolate(tail, probes, breaks, tolerance, beside=base.atoms.tail), tolerance
    )


def _scaled(panels: Panels, factor: float) -> Panels:
    """Return the law of `factor` times the variable, for panels without caps."""
    edges = panels.edges * factor
    series = panels.series * np.diff(panels.edges)
    masses = panels.masses
    if factor < 0:
        edges = edges[::-1]
        masses = masses[::-1]
        series = series[:, ::-1] * (-1.0) ** np.arange(DEGREE + 1)[:, None]
    if not (wide := np.diff(edges) > 1 / LARGEST).all():  # the next panel takes their mass
        heir = np.minimum(wide.cumsum()[~wide], wide.sum() - 1)
        inherited = np.bincount(heir, masses[~wide], wide.sum())
        edges = np.append(edges[:-1][wide], edges[-1])
        series = series[:, wide]
        masses = masses[wide] + inherited
        series[0] += inherited
    return Panels(edges, series / np.diff(edges), masses, [])
