"""The picture of a table's errors."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._laws.floats import Floats
from .canvas import BLUE, GREY, ORANGE, canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Where the error plot hands over from a tail's log scale to the linear middle.
_TAIL = 0.01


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
