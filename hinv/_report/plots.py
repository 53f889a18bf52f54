"""Pictures of a table and of its errors. matplotlib is imported only here, and only when used."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._laws.floats import Floats, ulp
from .._laws.law import LOWER, UPPER
from .._table.rows import CONSTANT, INVERSE_WIDTH, START
from .._table.table import Table
from .canvas import BLUE, GREY, ORANGE, PALE, canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Where the error plot hands over from a tail's log scale to the linear middle.
_TAIL = 0.01
_VARIATES, _BINS = 100_000, 80
# With more atoms in view than this, stems would merge, and they are binned like a density.
_MOST_STEMS = 200
_MARKED_U = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class ErrorCurve(NamedTuple):
    """The errors of one half, and the tolerance beside them."""

    v: Floats
    error: Floats
    tolerance_v: Floats
    tolerance: Floats
    float_limited: tuple[float, float] | None = None  # in v


def plot_errors(curves: tuple[ErrorCurve, ...], title: str, ax: Any) -> "Figure":
    """Draw the lower tail, the middle and the upper tail side by side."""
    figure, (left, middle, right) = canvas(title, ax, [3, 4, 3], gap=0.03)
    for axis in (middle, right):
        axis.sharey(left)
        axis.tick_params(labelleft=False)
    floor = max(min(curve.tolerance.min() for curve in curves) * 1e-4, 1e-320)
    top = max(max(curve.error.max(), curve.tolerance.max()) for curve in curves)
    for side, (curve, tail) in enumerate(zip(curves, (left, right), strict=True)):
        error = np.maximum(curve.error, floor)
        for axis, v, line in (
            (tail, curve.v, curve.tolerance_v),
            (middle, np.abs(side - curve.v), np.abs(side - curve.tolerance_v)),
        ):
            (dots,) = axis.plot(v, error, ".", color=BLUE, markersize=2.5)
            (dashes,) = axis.plot(line, curve.tolerance, "--", color=ORANGE)
        if curve.float_limited:
            shade = tail.axvspan(*curve.float_limited, color=GREY, alpha=0.2, linewidth=0)
            middle.axvspan(*np.abs(side - np.array(curve.float_limited)), color=GREY, alpha=0.2)
        limits = (min(curve.tolerance_v[0], _TAIL / 10), _TAIL)
        tail.set(xscale="log", xlim=limits[::-1] if side else limits)
    left.set(yscale="log", ylim=(floor / 3, top * 30), ylabel="u-error", xlabel="u (lower tail)")
    middle.set(xlim=(_TAIL, 1 - _TAIL), xlabel="u")
    right.set(xlabel="1 - u (upper tail)")
    labels = ["measured (zero is drawn on the floor)", "tolerance"]
    handles = [dots, dashes]
    if any(curve.float_limited for curve in curves):
        handles, labels = [*handles, shade], [*labels, "floats are the limit: within 2 ulp"]
    middle.legend(handles, labels, loc=(0.1, 0.1), fontsize="small", markerscale=3)
    for axis in (left, middle, right):
        axis.grid(alpha=0.25)
    return figure


def plot_table(table: Table, title: str, ax: Any) -> "Figure":
    """Draw variates under the density, and the quantile curve."""
    figure, (left, right) = canvas(title, ax, [1, 1], gap=0.14)
    view = _view(table)
    _draw_variates(left, table, view)
    _draw_quantiles(right, table, view)
    return figure


def _view(table: Table) -> tuple[float, float]:
    """Return a range of x that shows the bulk, however heavy the tails are."""
    u = np.array([0.0005, 0.1, 0.9, 0.9995])
    first, low, high, last = table.quantiles(LOWER, u)
    if high > low:
        first, last = max(first, low - 1.5 * (high - low)), min(last, high + 1.5 * (high - low))
    margin = max(0.04 * (last - first), 64 * ulp(last)) if last > first else max(1, abs(last) / 8)
    return first - margin, last + margin


def _atoms(table: Table, view: tuple[float, float]) -> tuple[Floats, Floats]:
    values = np.unique(table.rows[table.rows[:, INVERSE_WIDTH] == 0, CONSTANT])
    if table.float_limited:  # those steps are a steep density
        values = values[(values < table.float_limited[0]) | (values > table.float_limited[1])]
    masses = table.ask(values) - table.ask(np.nextafter(values, -np.inf))
    shown = (masses > 1e-5) & (values >= view[0]) & (values <= view[1])
    if np.count_nonzero(shown) > _MOST_STEMS:
        shown &= masses > 20 * np.median(masses[shown])
    return values[shown], masses[shown]


def _draw_variates(axis: Any, table: Table, view: tuple[float, float]) -> None:
    variates = table.quantiles(LOWER, np.random.default_rng(0).random(_VARIATES))
    values, masses = _atoms(table, view)
    on_atom = np.isin(variates, values)
    outside = np.mean((variates < view[0]) | (variates > view[1]))
    note = f" ({outside:.1%} of the variates lie outside)" if outside > 0.002 else ""
    axis.set(xlim=view, xlabel=f"x{note}")
    axis.locator_params(axis="x", nbins=6)
    continuous = masses.sum() + outside < 0.995
    if continuous:
        edges = _bin_edges(table, view)
        heights = np.histogram(variates[~on_atom], edges)[0] / _VARIATES / np.diff(edges)
        axis.stairs(heights, edges, fill=True, color=PALE, label=f"{_VARIATES:,} variates")
        # The table's own density, so that a copy without its law can be drawn too.
        stepped = np.count_nonzero(table.rows[:, INVERSE_WIDTH]) < len(table.rows) / 2
        grid = edges if stepped else np.unique(np.linspace(*view, 1200))
        steps = np.append(0, np.cumsum(masses))[np.searchsorted(values, grid, side="right")]
        density = np.diff(table.ask(grid) - steps) / np.diff(grid)
        axis.plot(grid[:-1] / 2 + grid[1:] / 2, density, color=BLUE, label="density")
        # A pole runs off the top, so that the rest stays readable.
        top = 1.3 * min(heights.max(), 3 * np.sort(heights)[-4:][0] or np.inf)
        axis.set(ylim=(0, top or None), ylabel="density")
    handles = axis.get_legend_handles_labels()[0]
    if values.size:
        stems = axis.twinx() if continuous else axis
        seen = np.bincount(np.searchsorted(values, variates[on_atom]), minlength=values.size)
        width = min(0.8 * np.diff(values).min(initial=np.inf), (view[1] - view[0]) / 30)
        label = None if continuous else f"{_VARIATES:,} variates"
        stems.bar(values, seen / _VARIATES, width / (1 + 3 * continuous), color=PALE, label=label)
        stems.vlines(values, 0, masses, color=ORANGE, linewidth=1)
        stems.plot(values, masses, "o", color=ORANGE, markersize=4, label="atoms")
        stems.set(ylim=(0, 1.3 * masses.max()), ylabel="probability")
        handles += stems.get_legend_handles_labels()[0]
    axis.legend(handles=handles, fontsize="small", ncols=3, loc="upper center")


def _bin_edges(table: Table, view: tuple[float, float]) -> Floats:
    """Return even bins within the support. On a lattice, each holds as many of its points."""
    gaps = np.diff(np.unique(table.rows[:, CONSTANT]))
    low, high = max(view[0], table.support[0]), min(view[1], table.support[1])
    width = (high - low) / _BINS
    if not table.rows[:, INVERSE_WIDTH].any() and gaps.size and gaps.min() > width / 1000:
        width = gaps.min() * np.ceil(width / gaps.min())
    return np.unique(low + width * np.arange(_BINS + 1))


def _draw_quantiles(axis: Any, table: Table, view: tuple[float, float]) -> None:
    knots = np.append(table.half(LOWER)[:, START], 1 - table.half(UPPER)[:, START])
    knot_x = table.rows[:, CONSTANT]
    u = np.union1d(np.linspace(0, 1, 4001), knots)[1:-1]
    # Far points are pulled in, because a line to 1e300 overflows the renderer.
    far = view[0] - (view[1] - view[0]), view[1] + (view[1] - view[0])
    axis.plot(u, table.quantiles(LOWER, u).clip(*far), color=BLUE, linewidth=1.2, label="ppf")
    thin = np.flatnonzero((knot_x >= view[0]) & (knot_x <= view[1]))
    stride = 1 + thin.size // 120
    label = "knots" if stride == 1 else f"one knot in {stride}"
    axis.plot(knots[thin[::stride]], knot_x[thin[::stride]], ".", color=ORANGE, ms=4, label=label)
    for point, x in zip(_MARKED_U, table.quantiles(LOWER, _MARKED_U), strict=True):
        axis.plot([point, point, 0], [view[0], x, x], "--", color=GREY, linewidth=0.8)
    axis.set(xlim=(0, 1), ylim=view, xlabel="u", ylabel="x")
    axis.legend(fontsize="small", ncols=2, loc="upper center")
