"""The picture of a table: variates under its density, and its quantile curve."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._numerics.floats import LARGEST, LOWER, UPPER, Floats, ulp
from .._tables.kernels.rows import INVERSE_WIDTH, START, first_values
from .._tables.spline import Spline
from .plots import BLUE, GREY, ORANGE, PALE, canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VARIATES = 100_000
_BINS = 80
_CURVE = 1200
# With more atoms in view than this, stems would merge, and they are binned like a density.
_MOST_STEMS = 200
_MARKED_U = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
# The probability that is left out of view at each end.
_UNSEEN = 5e-4
# A tail is heavy if it reaches this many times the width of the middle 80%. A law crowds 0 if its
# lowest tenth lies under this share of its median.
_HEAVY = 4.0
_CROWDED = 1e-3
# A log axis stops this many decades from the bulk, where ticks would overflow.
_FURTHEST = 1e40


class _View(NamedTuple):
    """A range of x. Its axis is linear within `unit` of 0, and logarithmic beyond."""

    low: float
    high: float
    unit: float = np.inf

    @property
    def in_logs(self) -> bool:
        return self.unit < np.inf

    def even(self, count: int, ends: Floats) -> Floats:
        """Return points that look evenly spaced."""
        if not self.in_logs:
            return np.linspace(ends[0], ends[1], count)
        if not self.unit:
            return np.geomspace(ends[0], ends[1], count)
        first, last = np.arcsinh(ends / self.unit)
        return (self.unit * np.sinh(np.linspace(first, last, count))).clip(ends[0], ends[1])

    def apply(self, axis: Any, name: str, integers: bool) -> None:
        from matplotlib import ticker

        if self.in_logs:
            options = {"linthresh": self.unit, "linscale": 0.6} if self.unit else {}
            getattr(axis, f"set_{name}scale")("symlog" if self.unit else "log", **options)
            getattr(axis, f"{name}axis").get_major_locator().set_params(numticks=6)
        else:
            locator = ticker.MaxNLocator(6, integer=integers, steps=[1, 2, 5, 10], min_n_ticks=1)
            getattr(axis, f"{name}axis").set_major_locator(locator)
        axis.set(**{f"{name}lim": self[:2]})


def plot_table(table: Spline, title: str, ax: Any) -> "Figure":
    """Draw variates under the density, and the quantile curve."""
    figure, (left, right) = canvas(title, ax, [1, 1], gap=0.14)
    view = _view(table)
    _draw_variates(left, table, view)
    _draw_quantiles(right, table, view)
    return figure


def _finite_share(table: Spline) -> float:
    return float(table.ask(np.array([LARGEST]))[0])


def _view(table: Spline) -> _View:
    if not (finite := _finite_share(table)):
        return _View(0.0, 1.0)
    levels = finite * np.array([_UNSEEN, 0.1, 0.5, 0.9, 1 - _UNSEEN])
    first, low, median, high, last = table.quantiles(LOWER, levels).tolist()
    heavy = max(low - first, last - high) > _HEAVY * (high - low) > 0
    few_counts = table.integer_range and last - first < _MOST_STEMS / 4
    sizes = np.abs(table.quantiles(LOWER, finite * np.linspace(0.01, 0.99, 99)))
    typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    # Far from 0, a log axis would look like a linear one.
    near_zero = min(abs(first), abs(last)) < (last - first) / 2
    if (heavy or (first > 0 and low < _CROWDED * median)) and near_zero and not few_counts:
        first, last = np.clip([first, last], -_FURTHEST * typical, _FURTHEST * typical).tolist()
        if first > 0:
            return _View(max(first, typical / _FURTHEST) / 1.2, last * 1.2, 0.0)
        unit = 10 ** np.floor(np.log10(typical))
        return _View(1.2 * first - unit / 4, max(1.2 * last, last / 1.2) + unit / 4, unit)
    margin = max(0.04 * (last - first), 64 * float(ulp(np.array(last))), 0.6 if few_counts else 0)
    margin = margin if last > first else max(1, abs(last) / 8)
    return _View(first - margin, last + margin)


def _atoms(table: Spline, view: _View) -> tuple[Floats, Floats]:
    """Return the atoms that get a stem of their own, and their masses."""
    values = np.unique(first_values(table.rows, table.offset)[table.rows[:, INVERSE_WIDTH] == 0])
    values = values[~table.is_float_limited(values)]
    masses = table.ask(values) - table.ask(np.nextafter(values, -np.inf))
    shown = (masses > 1e-5) & (values >= view.low) & (values <= view.high)
    if table.integer_range and view.in_logs:  # a bin around one integer shows its mass
        shown[:] = False
    elif np.count_nonzero(shown) > _MOST_STEMS or (table.rows[:, INVERSE_WIDTH] < 0).any():
        shown &= (
            masses > 20 * np.median(masses[shown]) if shown.sum() > _MOST_STEMS else masses > 0.01
        )
    return values[shown], masses[shown]


def _draw_variates(axis: Any, table: Spline, view: _View) -> None:
    variates = table.quantiles(LOWER, np.random.default_rng(0).random(_VARIATES))
    values, masses = _atoms(table, view)
    on_atom = np.isin(variates, values)
    outside = np.mean((variates < view.low) | (variates > view.high))
    note = f" ({outside:.1%} of the variates lie outside)" if outside > 4 * _UNSEEN else ""
    if (endless := 1 - _finite_share(table)) > 0:
        note = f" ({100 * endless:.3g}% of the mass is at inf)"
    view.apply(axis, "x", bool(table.integer_range))
    axis.set(xlabel=f"x{note}")
    if continuous := masses.sum() + outside < 1 - 0.005 * (1 - endless):
        _draw_density(axis, table, view, variates[~on_atom & (variates < np.inf)], (values, masses))
    handles = axis.get_legend_handles_labels()[0]
    if values.size:
        stems = axis.twinx() if continuous else axis
        seen = np.bincount(np.searchsorted(values, variates[on_atom]), minlength=values.size)
        width = min(0.8 * np.diff(values).min(initial=np.inf), (view.high - view.low) / 30)
        if not continuous:
            stems.bar(values, seen / _VARIATES, width, color=PALE, label=f"{_VARIATES:,} variates")
        stems.vlines(values, 0, masses, color=ORANGE, linewidth=1)
        stems.plot(values, masses, "o", color=ORANGE, markersize=4, label="atoms")
        stems.set(ylim=(0, 1.3 * masses.max()), ylabel="probability")
        handles += stems.get_legend_handles_labels()[0]
    axis.legend(handles=handles, fontsize="small", ncols=3, loc="upper center")


def _draw_density(
    axis: Any, table: Spline, view: _View, variates: Floats, atoms: tuple[Floats, Floats]
) -> None:
    edges = _bin_edges(table, view, _BINS)
    heights = np.histogram(variates, edges)[0] / _VARIATES / np.diff(edges)
    # The table's own density, so that a copy without its law can be drawn too.
    stepped = np.count_nonzero(table.rows[:, INVERSE_WIDTH] > 0) < len(table.rows) / 2
    grid = edges if stepped else _bin_edges(table, view, _CURVE)
    steps = np.append(0, np.cumsum(atoms[1]))[np.searchsorted(atoms[0], grid, side="right")]
    density = np.diff(table.ask(grid) - steps) / np.diff(grid)
    label = "probability of each value" if table.integer_range else "density"
    if view.in_logs:
        least = heights[heights > 0].min() / 3
        peak = max(heights.max(), density.max())
        axis.set(yscale="log", ylim=(least, peak * (peak / least) ** 0.18), ylabel=label)
    else:  # a pole runs off the top, so that the rest stays readable
        top = 1.3 * min(heights.max(), 3 * np.sort(heights)[-4:][0] or np.inf)
        cut = f" (cut off: it passes {density.max():.2g})" if density.max() > top else ""
        axis.set(ylim=(0, top or None), ylabel=label + cut)
    axis.stairs(heights, edges, fill=True, color=PALE, label=f"{_VARIATES:,} variates")
    axis.plot(grid[:-1] / 2 + grid[1:] / 2, density, color=BLUE, label=label.split()[0])


def _bin_edges(table: Spline, view: _View, count: int) -> Floats:
    """Return bins within the support. On a lattice, their edges lie between its points."""
    ends = np.clip(view[:2], *table.support)
    edges = view.even(count + 1, ends)
    spacing = 1.0
    if (table.rows[:, INVERSE_WIDTH] > 0).any():
        return np.unique(edges)
    values = np.unique(first_values(table.rows, table.offset))
    if values.size > 1 and not table.rows[:, INVERSE_WIDTH].any():
        spacing = float(np.diff(values).min())
    origin = values[values.searchsorted(ends[0]).clip(max=values.size - 1)] - spacing / 2
    edges[-1] += spacing
    return np.unique(origin + spacing * np.floor((edges - origin) / spacing))


def _draw_quantiles(axis: Any, table: Spline, view: _View) -> None:
    knots = np.append(table.half(LOWER)[:, START], 1 - table.half(UPPER)[:, START])
    knot_x = first_values(table.rows, table.offset)
    u = np.union1d(np.linspace(0, 1, 4001), knots[:: 1 + knots.size // 4000])[1:-1]
    view.apply(axis, "y", bool(table.integer_range))
    # Far points are pulled in, because a line to 1e300 overflows the renderer.
    span = view.high - view.low
    x = table.quantiles(LOWER, u).clip(
        view.low - span if view.unit else view.low / 2, view.high + span
    )
    axis.plot(u, x, color=BLUE, linewidth=1.2, label="ppf")
    thin = np.flatnonzero((knot_x >= view.low) & (knot_x <= view.high))
    stride = 1 + thin.size // 120
    label = "knots" if stride == 1 else f"one knot in {stride}"
    axis.plot(knots[thin[::stride]], knot_x[thin[::stride]], ".", color=ORANGE, ms=4, label=label)
    marked = table.quantiles(LOWER, _MARKED_U)
    nothing = np.full(_MARKED_U.size, np.nan)
    across = np.ravel([_MARKED_U, _MARKED_U, 0 * _MARKED_U, nothing], order="F")
    up = np.ravel([np.full(marked.size, view.low), marked, marked, nothing], order="F")
    axis.plot(across, up, "--", color=GREY, linewidth=0.8, label="from u to x")
    axis.set(xlim=(0, 1), xlabel="u", ylabel="x")
    rises_early = axis.transLimits.transform(axis.transScale.transform((0.3, marked[1])))[1] > 0.65
    axis.legend(fontsize="small", loc="lower right" if rises_early else "upper left")
