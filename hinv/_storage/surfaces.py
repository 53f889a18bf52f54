"""What a family's table keeps in its archive, and the checks of what is read back."""

import math
from typing import Any

import numpy as np

from .._table import surface_reference as layout
from .._table.family_table import FamilyTable, LayoutError
from .._table.patchwork import Leaf, Patchwork, leaves_of
from .._table.rows import COLUMNS, INVERSE_WIDTH
from .._table.surface import Surface
from .._table.surface_reference import Link
from .._table.table import Origin
from .._table.tiles import Tiles
from .._table.tiles_reference import (
    AXIS_COLUMNS,
    CELL_TERMS,
    FIRST_CELL,
    PLANES,
    SCORE_COLUMNS,
    TILE_COLUMNS,
)
from .archive import FAMILY, PATCHWORK, TILES, Archived, Arrays, damaged, require
from .tables import check_quantiles, origin_of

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


KINDS: dict[int, type[FamilyTable]] = {FAMILY: Surface, PATCHWORK: Patchwork, TILES: Tiles}
VERSIONS = {kind: version for version, kind in KINDS.items()}


def archived_surface(table: FamilyTable, origin: Origin) -> Archived:
    """Return the version and the members of the table's archive."""
    scores = {"rows": table.score_rows, "lower_rows": table.lower_score_rows}
    return VERSIONS[type(table)], table.fields() | scores | origin._asdict()


def assemble_surface(arrays: Arrays) -> tuple[FamilyTable, Origin]:
    """Return the table of an archive, if all of it is sound."""
    rows, cells, lower_rows = arrays["rows"], arrays["cells"], int(arrays["lower_rows"])
    resolution = float(arrays["u_resolution"])
    limits, version = tuple(arrays["tail_limits"].tolist()), int(arrays["version"])
    require(
        rows=rows.shape[1] == COLUMNS
        and np.isfinite(rows).all()
        and (rows[:, INVERSE_WIDTH] >= 0).all(),
        lower_rows=0 < lower_rows < len(rows),
        cells=cells.shape[1] == COLUMNS and (np.abs(cells) < _LARGEST).all(),
        u_resolution=0 < resolution < 1,
        tail_limits=len(limits) == 2 and all(0 < limit <= 0.5 for limit in limits),
    )
    check_quantiles(rows, lower_rows, (-np.inf, np.inf), 0.0)
    with np.errstate(all="ignore"):
        own = {FAMILY: _of_a_surface, PATCHWORK: _of_a_patchwork, TILES: _of_tiles}[version](arrays)
    kind: Any = KINDS[version]
    try:
        table = kind(rows, lower_rows, cells, *own, resolution, limits)
    except LayoutError as error:
        raise damaged(str(error)) from None
    return table, origin_of(arrays)


def _of_a_surface(arrays: Arrays) -> tuple[Any, ...]:
    own = arrays["strips"], arrays["curves"], int(arrays["link"]), float(arrays["end"])
    _check_leaf(Leaf(arrays["cells"], *own))
    return own


def _of_a_patchwork(arrays: Arrays) -> tuple[Any, ...]:
    cells, strips, curves, nodes = (arrays[name] for name in ("cells", "strips", "curves", "nodes"))
    require(
        strips=strips.shape[1] == COLUMNS and (np.abs(strips[:, layout.COUNT]) <= len(cells)).all(),
        nodes=nodes.shape[1] == 3
        and len(nodes)
        and np.isfinite(nodes).all()
        and not (nodes[:, :2] % 1).any()
        and nodes[:, :2].min() >= 0,
    )
    leaves = list(leaves_of(nodes, cells, strips, curves))
    for leaf in leaves:
        _check_leaf(leaf)
    used = np.sum([[len(part) for part in leaf[:3]] for leaf in leaves], axis=0).tolist()
    require(nodes=used == [len(cells), len(strips), len(curves)])
    return strips, curves, nodes


def _check_leaf(leaf: Leaf) -> None:
    cells, strips, curves, link, end = leaf
    require(
        strips=strips.shape[1] == COLUMNS and len(strips) and np.isfinite(strips).all(),
        curves=curves.shape == (len(strips), layout.CURVES, 2 + layout.CURVE_TERMS),
        link=link in _NEEDED,
        end=math.isfinite(end),
    )
    require(
        strips=_strips_tile(strips, end, len(cells), link == Link.INTEGERS),
        curves=_are_sound(curves, link),
    )


def _are_sound(curves: np.ndarray, link: int) -> bool:
    return bool(
        not np.isnan(curves).any()
        and (np.abs(curves[..., 1:]) < _LARGEST).all()
        and (np.abs(curves[:, _NEEDED[link]]) < _LARGEST).all()
    )


def _of_tiles(arrays: Arrays) -> tuple[Any, ...]:
    tiles, link = arrays["tiles"], int(arrays["link"])
    require(
        link=link in _NEEDED and link != Link.INTEGERS,
        tiles=tiles.shape[1] == TILE_COLUMNS
        and len(tiles)
        and np.isfinite(tiles[:, : PLANES.start]).all(),
    )
    start, end, centre, width, lean = tiles[:, :FIRST_CELL].reshape(-1, AXIS_COLUMNS).T
    ends, counts = np.array([start, end]), tiles[:, SCORE_COLUMNS.start]
    require(
        tiles=np.allclose((ends - centre) / (width + lean * ends), [[-0.5], [0.5]], atol=1e-3)
        and (np.sign(width + lean * start) == np.sign(width + lean * end)).all()
        and ((counts >= 1) & (counts % 1 == 0)).all()
        and np.array_equal(
            np.append(tiles[:, FIRST_CELL], arrays["cells"].size / CELL_TERMS),
            np.append(0, counts.cumsum()),
        )
        and _are_sound(tiles[:, PLANES].reshape(-1, layout.CURVES, 3), link)
    )
    return tiles, link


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
