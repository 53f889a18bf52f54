"""The versioned `.npz` archive, with no pickle inside, that holds a table. See docs/format.md."""

import hashlib
import io
from typing import Any

import numpy as np

from .files import Path, atomic_writer
from .kernels.rows import COLUMNS
from .kernels.tail_reference import PIECE_COLUMNS
from .limits import (
    MAX_BATCH_ROWS,
    MAX_DENSITIES,
    MAX_DIMENSIONS,
    MAX_ROWS,
    MAX_STRIPS,
    MAX_SURFACE_ROWS,
    MAX_WEIGHTS,
)
from .table import (
    BATCH_WITH_FAR_TAILS,
    COUNTS,
    FAMILY,
    FAR_TAILS,
    GRID,
    HELD_JOINT,
    INFINITE,
    INTEGER_PIECES,
    JOINT,
    MIXTURE,
    PLAIN,
    SAMPLES,
    SCALED_FAMILY,
    SECTIONS,
    SPLINE_BATCH,
    SURFACE_TREE,
    TABULATED,
    TABULATED_FAMILY,
    TILES,
    TREE_WITH_INFINITY,
    Origin,
    Table,
)

Archived = tuple[int, dict[str, Any]]  # a version, and values for its members

FORMAT = b"hinv table"
VERSION = HELD_JOINT
LARGEST_FILE = 8 * MAX_WEIGHTS + 2**24

# Each member's type and largest shape. The digest covers the ones before it, in this order.
MEMBERS: dict[str, tuple[str, tuple[int, ...]]] = {
    "format": ("|u1", (64,)),
    "version": ("<i8", ()),
    "rows": ("<f8", (MAX_ROWS, COLUMNS)),
    "lower_rows": ("<i8", ()),
    "support": ("<f8", (2,)),
    "order": ("<i8", ()),
    "u_resolution": ("<f8", ()),
    "tail_resolution": ("<f8", ()),
    "tail_limits": ("<f8", (2,)),
    "float_limited": ("<f8", (2,)),
    "name": ("|u1", (4096,)),
    "domain": ("<f8", (2,)),
    "setup_seconds": ("<f8", ()),
    "offset": ("<f8", ()),
    "cells": ("<f8", (MAX_SURFACE_ROWS, COLUMNS)),
    "strips": ("<f8", (MAX_STRIPS, COLUMNS)),
    "curves": ("<f8", (MAX_STRIPS, 4, 18)),
    "link": ("<i8", ()),
    "end": ("<f8", ()),
    "nodes": ("<f8", (2 * MAX_STRIPS, 3)),
    "tiles": ("<f8", (MAX_STRIPS, 27)),
    "shape": ("<i8", ()),
    "sizes": ("<i8", (MAX_DIMENSIONS,)),
    "grid": ("<f8", (MAX_WEIGHTS, MAX_WEIGHTS)),
    "weights": ("<f8", (MAX_WEIGHTS, MAX_WEIGHTS)),
    "bundled_rows": ("<f8", (MAX_BATCH_ROWS, COLUMNS)),
    "laws": ("<f8", (MAX_BATCH_ROWS, COLUMNS)),
    "accuracies": ("<f8", (MAX_BATCH_ROWS, 5)),
    "layout": ("|u1", (LARGEST_FILE,)),
    "parts": ("|u1", (LARGEST_FILE,)),
    "parameters": ("<f8", (MAX_DENSITIES,)),
    "values": ("<f8", (MAX_WEIGHTS,)),
    "lengths": ("<i8", (MAX_WEIGHTS,)),
    "lower_tail": ("<f8", (MAX_ROWS, PIECE_COLUMNS)),
    "upper_tail": ("<f8", (MAX_ROWS, PIECE_COLUMNS)),
    "tails": ("<f8", (MAX_BATCH_ROWS, 4)),
    "pieces": ("<f8", (MAX_BATCH_ROWS, PIECE_COLUMNS)),
    "ends": ("<f8", (MAX_DENSITIES, 2)),
    "shares": ("<f8", (MAX_WEIGHTS,)),
    "means": ("<f8", (MAX_WEIGHTS, MAX_WEIGHTS)),
    "roots": ("<f8", (MAX_WEIGHTS,) * 3),
    "df": ("<f8", ()),
    "sha256": ("|u1", (32,)),
}
_OF_ALL = {"format", "version", "name", "setup_seconds", "sha256"}
_OF_ROWS = {"rows", "lower_rows", "u_resolution", "tail_limits"}
_OF_A_TABLE = _OF_ROWS | {"support", "order", "tail_resolution", "float_limited", "domain"}
_OF_A_TREE = _OF_ROWS | {"cells", "strips", "curves", "nodes"}
# The further members of each version.
_OWN = {
    PLAIN: _OF_A_TABLE,
    INTEGER_PIECES: _OF_A_TABLE | {"offset"},
    INFINITE: _OF_A_TABLE | {"offset"},
    FAMILY: _OF_ROWS | {"cells", "strips", "curves", "link", "end"},
    SURFACE_TREE: _OF_A_TREE,
    TILES: _OF_ROWS | {"cells", "tiles", "link"},
    TABULATED: {"shape", "grid", "weights"},
    SPLINE_BATCH: {"bundled_rows", "laws", "accuracies"},
    GRID: {"shape", "sizes", "grid", "weights"},
    SECTIONS: {"u_resolution", "strips", "curves", "grid", "weights"},
    JOINT: {"layout", "parts"},
    COUNTS: {"rows", "lower_rows", "shape"},
    TABULATED_FAMILY: {"shape", "grid", "weights", "parameters"},
    TREE_WITH_INFINITY: _OF_A_TREE,
    SAMPLES: {"shape", "values", "lengths"},
    FAR_TAILS: _OF_A_TABLE | {"offset", "lower_tail", "upper_tail"},
    BATCH_WITH_FAR_TAILS: {"bundled_rows", "laws", "accuracies", "tails", "pieces"},
    SCALED_FAMILY: {"shape", "grid", "weights", "parameters", "ends"},
    MIXTURE: {"shares", "means", "roots", "df"},
    HELD_JOINT: {"layout", "parts"},
}


def archived(table: Table, origin: Origin) -> Archived:
    """Return the version and the members of a table's archive."""
    return table.version, table.to_arrays() | origin._asdict()


def write_archive(path: Path, version: int, values: dict[str, Any]) -> None:
    """Write those of the values that the version has, to exactly this path."""
    arrays = _arrays_of(version, values)
    with atomic_writer(path) as file:
        np.savez(file, **arrays)


def packed(version: int, values: dict[str, Any]) -> bytes:
    """Return an archive as a part of another."""
    np.savez(file := io.BytesIO(), **_arrays_of(version, values))
    return file.getvalue()


def _arrays_of(version: int, values: dict[str, Any]) -> Any:
    name = list(values["name"].encode(errors="replace"))[: MEMBERS["name"][1][0]]
    values = values | {"format": list(FORMAT), "version": version, "name": name, "sha256": ()}
    arrays = {
        name: np.asarray(values[name], MEMBERS[name][0], order="C") for name in members_of(version)
    }
    for member, array in arrays.items():
        if any(np.greater(array.shape, MEMBERS[member][1])):
            raise ValueError(
                f"This is too large for a file: its `{member}` has the shape {array.shape}, and "
                f"may have {MEMBERS[member][1]}. Save its parts, or use pickle."
            )
    if (size := sum(array.nbytes for array in arrays.values())) > LARGEST_FILE - 2**16:
        raise ValueError(
            f"A file holds 4 GB at most, and this takes {size / 1e9:.1f}. Save its parts."
        )
    return arrays | {"sha256": np.frombuffer(digest(arrays), dtype=np.uint8)}


def digest(arrays: dict[str, np.ndarray]) -> bytes:
    """Return the SHA-256 of the members' data."""
    state = hashlib.sha256()
    for name in list(MEMBERS)[:-1]:
        if name in arrays:
            state.update(np.ascontiguousarray(arrays[name]).data)
    return state.digest()


def members_of(version: int) -> list[str]:
    """Return the names of a version's members, in order."""
    return [name for name in MEMBERS if name in _OF_ALL | _OWN[version]]
