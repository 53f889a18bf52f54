"""The pictures of reports. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._numerics.floats import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE = "#1f5fa8"
ORANGE = "#d9590b"
PALE = "#a9c7e8"
GREY = "#555555"

# Where the error plot hands over from a tail's log scale to the linear middle.
_TAIL = 0.01
_DOTS = {"linestyle": "", "marker": ".", "color": BLUE, "markersize": 2.5}
_DASHES = {"linestyle": "--", "color": ORANGE}

# The least share of the tolerance that a picture shows.
FAINTEST = 1e-4


def pyplot() -> Any:
    """Return matplotlib's pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is hinv's extra `plot` (hinv[plot]). "
            "Install it with: pip install matplotlib"
        ) from error
    return pyplot


def canvas(
    title: str, ax: Any, widths: list[float], gap: float = 0.0
) -> tuple["Figure", list[Any]]:
    """Return axes side by side: in a new figure, the user's own, or inside the user's one."""
    title = title if len(title) < 110 else f"{title[:50]} ... {title[-50:]}"
    if ax is None:
        figure, axes = pyplot().subplots(
            1,
            len(widths),
            figsize=(10, 3.9),
            layout="constrained",
            width_ratios=widths,
            squeeze=False,
        )
        figure.suptitle(title, parse_math=False)
        return figure, list(axes[0])
    given = np.ravel(ax).tolist()
    if len(given) not in (1, len(widths)) or not all(hasattr(each, "inset_axes") for each in given):
        raise TypeError(
            f"`ax` must be one matplotlib Axes, or {len(widths)} of them, not {ax!r:.80}."
        )
    given[(len(given) - 1) // 2].set_title(title, parse_math=False, fontsize="medium")
    figure = given[0].figure.figure  # the root, if it is a subfigure
    if len(given) == len(widths):
        return figure, given
    given[0].set_axis_off()
    shares = np.array(widths) / sum(widths) * (1 - gap * (len(widths) - 1))
    starts = np.append(0, np.cumsum(shares + gap)[:-1])
    return figure, [given[0].inset_axes([a, 0, w, 1]) for a, w in zip(starts, shares, strict=True)]


class ErrorCurve(NamedTuple):
    """The errors of one half, and the tolerance beside them."""

    v: Floats
    error: Floats
    tolerance_v: Floats
    tolerance: Floats
    float_limited: tuple[float, float] | None = None  # in v


def plot_errors(curves: tuple[ErrorCurve, ...], title: str, ax: Any) -> "Figure":
    """Draw the relative error of each tail, and the u-error of the middle between them."""
    figure, (left, middle, right) = canvas(title, ax, [3, 4, 3], gap=0.08)
    right.sharey(left)
    right.yaxis.tick_right()
    for side, (curve, tail) in enumerate(zip(curves, (left, right), strict=True)):
        allowed = curve.tolerance.max()
        tail.plot(curve.v, np.maximum(curve.error / curve.v, allowed), **_DOTS)
        tail.plot(curve.tolerance_v, curve.tolerance / curve.tolerance_v, **_DASHES)
        error = np.maximum(curve.error, allowed * FAINTEST)
        (dots,) = middle.plot(np.abs(side - curve.v), error, **_DOTS)
        (dashes,) = middle.plot(np.abs(side - curve.tolerance_v), curve.tolerance, **_DASHES)
        if curve.float_limited:
            shade = tail.axvspan(*curve.float_limited, color=GREY, alpha=0.2, linewidth=0)
            middle.axvspan(*np.abs(side - np.array(curve.float_limited)), color=GREY, alpha=0.2)
        limits = (min(curve.tolerance_v[0], _TAIL / 10), _TAIL)
        tail.set(xscale="log", xlim=limits[::-1] if side else limits)
    top = max(max(curve.error.max(), curve.tolerance.max()) for curve in curves)
    left.set(yscale="log", ylabel="relative error", xlabel="u (lower tail)")
    middle.set(xlim=(_TAIL, 1 - _TAIL), xlabel="u", yscale="log", ylabel="u-error")
    middle.set_ylim(allowed * FAINTEST / 3, top * 30)
    right.set(xlabel="1 - u (upper tail)")
    labels = ["measured (zero is drawn on the floor)", "tolerance"]
    handles = [dots, dashes]
    if any(curve.float_limited for curve in curves):
        handles = [*handles, shade]
        labels = [*labels, "floats are the limit: within 2 ulp"]
    middle.legend(handles, labels, loc=(0.1, 0.1), fontsize="small", markerscale=3)
    for axis in (left, middle, right):
        axis.grid(alpha=0.25)
    return figure
