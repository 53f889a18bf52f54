"""Measure a joint law, part by part."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.report import Report
from .._build.builder import Builder
from .._laws.base import Law
from .._many.batch_data import FORMS
from .._many.measure import ScoreGrid
from .._many.reports import MappedReport, summary
from .._many.tables.batch_table import CellShape
from .._numerics.floats import Floats
from .._numerics.probing import probing
from .._tables.kernels.rows import Mode
from .._tables.table import Origin
from .bivariate.sections import BivariateDensity
from .grids import Grid, section_of
from .points_plot import plot_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The points of the earlier columns at which a grid's column is measured, and the points drawn.
_EARLIER = 48
_DRAWN = 2048
# The pixels along each axis of a density's picture.
_PIXELS = 300
_LARGEST = (
    "max_error", "mean_absolute_error", "plain_error", "x_error", "disagreement", "order",
    "u_resolution", "tail_resolution",
)  # fmt: skip
_PAIRS = ("tail_errors", "tail_limits")

Picture = tuple[Floats, Floats, Floats]  # the edges of pixels along both axes, and their densities


@dataclass(frozen=True, kw_only=True, repr=False)
class JointReport(Report):
    """A `Report` with the worst of each figure over a joint law's parts, which are in `parts`."""

    __module__ = "hinv"

    parts: tuple[Report, ...] = field(compare=False)
    _points: Floats = field(compare=False)
    _picture: Picture | None = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as strict JSON values.

        Returns
        -------
        dict
        """
        return super().to_dict() | {"parts": [part.to_dict() for part in self.parts]}

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw points of the first two columns, over their density if known. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if self._points.shape[1] < 2:
            return self.parts[0].plot(ax)
        title = self._plot_title()
        return plot_points(self._points, self._picture, title, ax)

    def _lines(self) -> list[tuple[str, str]]:
        each = (part._plot_title() for part in self.parts)
        return [*super()._lines(), *((f"part {k}", text) for k, text in enumerate(each))]


def joint_report(joint: Any, origin: Origin, density: BivariateDensity | None) -> JointReport:
    """Report on each part, and sum up."""
    marginals = joint.marginals
    points = joint.qrvs(_DRAWN, random_state=0)[:, :2]
    with probing():
        parts = joint._table.reports(origin)
        picture = _picture_of(density, points) if density else None
    if isinstance(grid := marginals[0], Grid) and len(grid.axes) > 1 and joint.copula is None:
        picture = _picture_of_grid(grid)
    worst = max(parts, key=lambda part: (not part.passed, part.max_error / part.u_resolution))
    figures = {item.name: getattr(worst, item.name) for item in fields(Report)}
    figures |= _of_all(parts) | {"law": origin.name}
    return JointReport(**figures, parts=tuple(parts), _points=points, _picture=picture)


def _of_all(parts: list[Report]) -> dict[str, Any]:
    """Return the worst of each figure, and the sums of the sizes over the distinct parts."""
    distinct = list({id(part): part for part in parts}.values())

    def each(name: str) -> list[Any]:
        return [value for part in distinct if (value := getattr(part, name)) is not None]

    figures = {name: max(each(name), default=None) for name in _LARGEST}
    figures |= {name: sum(each(name)) for name in ("intervals", "table_bytes", "points")}
    figures |= {name: tuple(np.max(each(name), axis=0).tolist()) for name in _PAIRS}
    figures |= {name: " and ".join(dict.fromkeys(each(name))) for name in ("reference", "source")}
    coarse = each("float_limited")
    return figures | {
        "setup_seconds": sum(set(each("setup_seconds"))),  # the columns of a grid share theirs
        "monotone": all(each("monotone")),
        "float_limited": (min(coarse)[0], max(high for _, high in coarse)) if coarse else None,
        "worst_u": max(distinct, key=lambda part: part.max_error).worst_u,
        "_doubt": " ".join(filter(None, each("_doubt"))),
    }


def grid_report(grid: Grid, k: int, origin: Origin) -> Report:
    """Measure column k at some points of those before it, against sums taken another way."""
    masses = _first_axes(grid, k + 1)
    probes = ScoreGrid(grid)
    earlier = np.random.default_rng(0).random((_EARLIER if k else 1, len(grid.axes), 1))

    def mapped(u: Floats, side: int, v: Floats) -> Floats:
        columns = -u.repeat(v.size, axis=1)
        columns[k] = v if side else -v
        grid.map_columns(columns, Mode.SIGNED)
        return columns

    slices = []
    for u in earlier[earlier[:, 0, 0].argsort()]:
        law = _given(grid, masses, mapped(u, 0, np.full(1, 0.5))[:k, 0])
        quantiles: Callable[..., Floats] = lambda side, v, u=u: mapped(u, side, v)[k]  # noqa: E731
        slices.append(probes.measure(quantiles, law, steps=False))
    places = np.sort(earlier[:, 0, 0])
    named = origin._replace(name=f"axis {k} of {origin.name}")
    figures = summary(probes, slices, named, places, [("the first uniform", False)])[0]
    return MappedReport(**figures, reference="the data")


def _first_axes(grid: Grid, count: int) -> Floats:
    """Return the weights, summed or integrated over the later axes."""
    weights = grid.weights
    for axis in grid.axes[count:][::-1]:
        is_flat = grid.shape == CellShape.FLAT
        weights = (
            weights.sum(axis=-1)
            if is_flat
            else np.asarray(np.trapezoid(weights, axis / np.ptp(axis)))
        )
    return weights


def _given(grid: Grid, weights: Floats, x: Floats) -> Law:
    for axis, value in zip(grid.axes, x, strict=False):
        weights = section_of(grid.shape, axis, weights, value)
    return Builder.of(FORMS[grid.shape](grid.axes[x.size], weights)).first_law()


def _picture_of_grid(grid: Grid) -> Picture:
    x, y = grid.axes[:2]
    weights = _first_axes(grid, 2)
    if grid.shape == CellShape.FLAT:
        return x, y, weights / np.outer(np.diff(x), np.diff(y))
    return x, y, (weights[1:, 1:] + weights[1:, :-1] + weights[:-1, 1:] + weights[:-1, :-1]) / 4


def _picture_of(density: BivariateDensity, points: Floats) -> Picture:
    low, high = np.quantile(points, [0.005, 0.995], axis=0)
    x, y = np.linspace(low - (high - low) / 10, high + (high - low) / 10, _PIXELS + 1).T
    logs = density.logs(*np.meshgrid(x[1:] / 2 + x[:-1] / 2, y[1:] / 2 + y[:-1] / 2, indexing="ij"))
    return x, y, np.exp(logs - logs.max())
