"""The picture of a report on many laws."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._analysis.plots import FAINTEST, GREY, canvas
from .._numerics.floats import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TICKS = {-7.03: "1e-12", -3.72: "1e-4", 0: "0.5", 3.72: "1 - 1e-4", 7.03: "1 - 1e-12"}
# The scores that share one pixel's worst error.
_POOLED = 8


class ErrorMap(NamedTuple):
    """The error over the tolerance, for each parameter (the rows) and normal score."""

    scores: Floats
    theta: Floats
    ratio: Floats
    axes: Sequence[tuple[str, bool]]  # for each parameter, its name and whether it is in logs


def plot_map(errors: ErrorMap, title: str, ax: Any) -> "Figure":
    """Draw the map, with what breaks the promise in red."""
    figure, (axis,) = canvas(title, ax, [1])
    from matplotlib import colormaps, colors

    style = {
        "norm": colors.LogNorm(FAINTEST, 1),
        "cmap": colormaps["Blues"].with_extremes(over="red"),
    }
    ratio = np.maximum(errors.ratio, FAINTEST)
    scales = ["log" if each else "linear" for _, each in errors.axes]
    labels = [label for label, _ in errors.axes]
    if len(scales) == 2:  # a dot for each member, coloured by its worst error
        drawn = axis.scatter(*errors.theta.T, c=ratio.max(axis=1), s=60, edgecolors=GREY, **style)
        axis.set(xlabel=labels[0], ylabel=labels[1], xscale=scales[0], yscale=scales[1])
    else:
        pooled = ratio.reshape(errors.theta.size, -1, _POOLED).max(axis=2)
        drawn = axis.pcolormesh(
            errors.scores.reshape(-1, _POOLED).mean(axis=1), errors.theta, pooled, **style
        )
        axis.set_xticks(list(_TICKS), _TICKS.values())
        axis.set(xlabel="u, spaced by its normal score", ylabel=labels[0], yscale=scales[0])
        if errors.theta.size > 1:
            axis.set_ylim(errors.theta[[0, -1]])
    axis.figure.colorbar(drawn, ax=axis, extend="max", label="u-error over its tolerance")
    return figure
