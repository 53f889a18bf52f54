"""The picture of a report on a joint law."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.plots import ORANGE, canvas
from .._numerics.floats import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_points(
    points: Floats, picture: tuple[Floats, Floats, Floats] | None, title: str, ax: Any
) -> "Figure":
    """Draw the points. `picture` has the edges of pixels along both axes, and their densities."""
    figure, (axis,) = canvas(title, ax, [1])
    axis.scatter(*points.T, s=3, color=ORANGE, linewidths=0, zorder=2)
    axis.set(xlabel="first column", ylabel="second column")
    if picture:
        from matplotlib import colors

        x, y, density = picture
        top = (
            np.quantile(density[density > 0], 0.999) if density.any() else 1
        )  # a pole would pale the rest
        drawn = axis.pcolormesh(
            x, y, density.T / top, cmap="Blues", norm=colors.PowerNorm(0.5, 0, 1)
        )
        axis.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        axis.figure.colorbar(drawn, ax=axis, label="density, up to a factor")
    return figure
