"""What a family's table keeps in its archive, and the checks of what is read back."""

import math

import numpy as np

from .._table import surface_reference as layout
from .._table.rows import COLUMNS, INVERSE_WIDTH
from .._table.surface import Surface
from .._table.surface_reference import Link
from .._table.table import Origin
from .archive import FAMILY, Arrays, require, write_archive
from .files import Path
from .tables import check_quantiles

# No coefficient or curve is this large. Under it, their sums stay finite.
_LARGEST = 1e306
# The curves that each link builds x from.
_NEEDED = {
    Link.SHIFT: [layout.CENTRE],
    Link.SINH: [layout.CENTRE, layout.WIDTH],
    Link.LOG_LOW: [layout.LOW],
    Link.LOG_HIGH: [layout.HIGH],
    Link.LOGIT: [layout.LOW, layout.HIGH],
    Link.INTEGERS: [],
}


def write_surface(path: Path, surface: Surface, origin: Origin) -> None:
    """Write the table to exactly this path."""
    scores = {"rows": surface.score_rows, "lower_rows": surface.lower_score_rows}
    write_archive(path, FAMILY, surface.fields() | origin._asdict() | scores)


def assemble_surface(arrays: Arrays) -> tuple[Surface, Origin]:
    """Return the table of an archive, if all of it is sound."""
    rows, cells, strips, curves = (arrays[name] for name in ("rows", "cells", "strips", "curves"))
    lower_rows, link = int(arrays["lower_rows"]), int(arrays["link"])
    end, resolution, seconds = (float(arrays[n]) for n in ("end", "u_resolution", "setup_seconds"))
    limits = tuple(arrays["tail_limits"].tolist())
    require(
        rows=rows.shape[1] == COLUMNS
        and np.isfinite(rows).all()
        and (rows[:, INVERSE_WIDTH] >= 0).all(),
        lower_rows=0 < lower_rows < len(rows),
        cells=cells.shape[1] == COLUMNS and (np.abs(cells) < _LARGEST).all(),
        strips=strips.shape[1] == COLUMNS and len(strips) and np.isfinite(strips).all(),
        curves=curves.shape == (len(strips), layout.CURVES, 2 + layout.CURVE_TERMS),
        link=link in _NEEDED,
        end=math.isfinite(end),
        u_resolution=0 < resolution < 1,
        tail_limits=len(limits) == 2 and all(0 < limit <= 0.5 for limit in limits),
        setup_seconds=0 <= seconds < math.inf,
    )
    check_quantiles(rows, lower_rows, (-np.inf, np.inf), 0.0)
    with np.errstate(all="ignore"):
        require(
            strips=_strips_tile(strips, end, len(cells), link == Link.INTEGERS),
            curves=not np.isnan(curves).any()
            and (np.abs(curves[..., 1:]) < _LARGEST).all()
            and (np.abs(curves[:, _NEEDED[link]]) < _LARGEST).all(),
        )
    surface = Surface(rows, lower_rows, cells, strips, curves, link, end, resolution, limits)
    name = arrays["name"].tobytes().decode(errors="replace")
    return surface, Origin(name, (-math.inf, math.inf), seconds)


def _strips_tile(strips: np.ndarray, end: float, rows: int, integers: bool) -> bool:
    """Say whether the strips follow each other, both in the parameter and in the cells."""
    widths, counts = np.diff(strips[:, layout.START], append=end), strips[:, layout.COUNT]
    borders = np.append(
        0, np.cumsum(counts + layout.GUESS_ROWS if integers else layout.TERMS * counts)
    )
    whole = strips[:, [layout.COUNT, layout.ORIGIN]] % 1 == 0
    return bool(
        ((widths > 0) & (np.abs(widths * strips[:, layout.INVERSE_WIDTH] - 1) < 1e-9)).all()
        and whole.all()
        and (counts >= (3 if integers else 1)).all()
        and np.array_equal(borders, np.append(strips[:, layout.FIRST_ROW], rows))
    )
