"""A density as Chebyshev series on panels, with the CDF and the survival function that follow."""

import numpy as np
from numpy.polynomial import chebyshev

from ..._numerics.floats import LOWER, UPPER, Floats, Indices, running_sum, ulp
from ..._tables.kernels.backends import backend, run
from ..._tables.kernels.series_reference import evaluate_pieces
from .poles import Cap

# A higher degree needs fewer panels for a smooth density, and makes each later probe slower.
DEGREE = 16
NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
FRACTIONS = ((1 + NODES) / 2)[:, None]  # the same from 0 to 1, as a column
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE))
# Relative jumps: the least that is not the series' own error, and the least that earns a knot.
_LEAST_JUMP = 1e-5
_CORNER = 0.01
# A jump that moves less mass than this over its neighbouring panels does not bend the table.
_LEAST_BEND = 1e-18
# A panel of fewer floats is a line, whatever it holds. A step is this much steeper than its sides.
_SLIVER_FLOATS = 2048
_SHARP = 100.0


def _mean_from(end: float) -> Floats:
    """Return the map from a series to that of its mean between `end` and s."""
    integrals = chebyshev.chebint(np.eye(DEGREE + 1), lbnd=end)
    means = [chebyshev.chebdiv(column, [-end, 1])[0] for column in integrals.T]
    return np.array([np.pad(mean, (0, DEGREE + 1 - mean.size)) for mean in means]).T


# Mass is taken as length times mean, so that it keeps its relative accuracy beside either end.
_MEAN_FROM = (_mean_from(-1.0), _mean_from(1.0))
MEAN = _MEAN_FROM[0].sum(axis=0)

# Powers are quicker to evaluate. They are as exact here, because a series that converges leaves
# nothing in the high terms, where the two bases differ.
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, DEGREE - k)) for k, row in enumerate(np.eye(DEGREE + 1))]
).T


class Panels:
    """A normalised law on consecutive panels. A panel beside a pole is a `Cap` instead."""

    def __init__(
        self,
        edges: Floats,
        series: Floats,
        masses: Floats,
        caps: list[Cap],
        noise: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        below = running_sum(masses)
        self.total = float(below[-1])
        self.edges = edges
        self._backend = backend()
        self.masses = masses / self.total
        self.noise = (noise[0] / self.total, noise[1] / self.total)
        self.series = series / self.total
        self._density = _TO_POWERS @ self.series
        self._means = [_TO_POWERS @ (matrix @ self.series) for matrix in _MEAN_FROM]
        self._outside = (below[:-1] / self.total, running_sum(masses[::-1])[-2::-1] / self.total)
        self._caps = [(np.searchsorted(edges, cap.span[0]), cap) for cap in caps]

    def pdf(self, x: Floats) -> Floats:
        """Return the density. It is 0 on a cap."""
        inside = np.minimum(np.maximum(x, self.edges[0]), self.edges[-1])
        panel = self.locate(inside)
        return np.where(inside == x, self.pdf_at(panel, inside - self.edges[panel]), 0)

    def cdf(self, x: Floats) -> Floats:
        """Return the mass at or below x."""
        return self._tail(0, x)

    def sf(self, x: Floats) -> Floats:
        """Return the mass above x."""
        return self._tail(1, x)

    def locate(self, x: Floats) -> Indices:
        """Return the panel of each point."""
        return self.edges[1:-1].searchsorted(x, side="right")

    def pdf_at(self, panel: Indices, offset: Floats) -> Floats:
        """Return the density at a distance past each panel's start, which need not give a float."""
        return self._at_offset(self._density, panel, offset)

    def powers(self) -> Floats:
        """Return each panel's density, and its mean from the start, in powers from -1 to 1."""
        return np.array([self._density, self._means[0]]).transpose(2, 0, 1).copy()

    def jumps(self) -> tuple[Floats, Floats, Floats]:
        """Return the places where the density jumps, with its value to the left and the right."""
        signs = (-1.0) ** np.arange(DEGREE + 1)
        left = np.append(0, self.series.sum(axis=0))
        right = np.append(signs @ self.series, 0)
        widths = np.diff(self.edges)
        nearby = np.maximum(np.append(widths, 0), np.append(0, widths))
        jump = np.abs(left - right)
        matters = (jump > _LEAST_JUMP * np.maximum(left, right)) & (jump * nearby > _LEAST_BEND)
        return self.edges[matters], left[matters], right[matters]

    def steps(self) -> tuple[Floats, Floats, Floats]:
        """As `jumps`, but also those that lie inside a sliver too light to be worth splitting."""
        size = np.abs(self.series)
        widths = np.diff(self.edges)
        smooth = size[-3:].sum(axis=0) < _LEAST_JUMP**2 * size[0]
        at = np.flatnonzero(smooth & (widths > _SLIVER_FLOATS * ulp(self.edges[1:])))
        left = self.series[:, at[:-1]].sum(axis=0)
        right = (-1.0) ** np.arange(DEGREE + 1) @ self.series[:, at[1:]]
        start, end = self.edges[at[:-1] + 1], self.edges[at[1:]]
        # Across the sliver, the density's own slope must not explain the change.
        slope = np.maximum(*(size[1, part] / widths[part] for part in (at[:-1], at[1:])))
        jump = np.abs(left - right)
        sharp = (jump > _LEAST_JUMP * np.maximum(left, right)) & (
            _SHARP * slope * (end - start) < jump
        )
        return (start / 2 + end / 2)[sharp], left[sharp], right[sharp]

    def corners(self) -> Floats:
        """Return the places where the density jumps by much, or has a pole."""
        x, left, right = self.jumps()
        large = np.abs(left - right) > _CORNER * np.maximum(left, right)
        return np.append(x[large], [cap.pole for _, cap in self._caps])

    def _tail(self, side: int, x: Floats) -> Floats:
        x = np.minimum(np.maximum(x, self.edges[0]), self.edges[-1])
        panel = self.locate(x)
        offset = x - self.edges[panel]
        length = self.edges[1:][panel] - x if side else offset
        within = length * self._at_offset(self._means[side], panel, offset)
        for index, cap in self._caps:
            on_cap = panel == index
            mass = cap.mass_within(x[on_cap])
            within[on_cap] = (mass if (cap.reach < 0) == side else cap.mass - mass) / self.total
        return self._outside[side][panel] + within

    def _at_offset(self, powers: Floats, panel: Indices, offset: Floats) -> Floats:
        if panel.shape != offset.shape:
            panel, offset = np.broadcast_arrays(panel, offset)
        values = offset.astype(np.float64, order="C")
        pieces = panel.astype(np.float64, order="C")
        arrays = self.edges.ravel(), powers.ravel(), pieces.ravel()
        run(self._backend, evaluate_pieces, (), arrays, values.reshape(-1))
        return values


def depths(masses: Floats) -> tuple[Indices, Floats]:
    """Return the tail in which each of some consecutive panels lies, and the mass beyond it."""
    below = np.append(0, masses[:-1].cumsum())
    above = np.append(masses[:0:-1].cumsum()[::-1], 0)
    return np.where(above < below, UPPER, LOWER), np.minimum(below, above)
