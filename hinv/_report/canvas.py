"""Where a picture is drawn. matplotlib is imported only when one is."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, PALE, GREY = "#1f5fa8", "#d9590b", "#a9c7e8", "#555555"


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
