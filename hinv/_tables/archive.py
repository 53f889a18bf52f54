"""The versioned `.npz` archive, with no pickle inside, that holds a table. See docs/format.md."""

import hashlib
import io
import math
import os
import stat
import zipfile
from collections.abc import Callable
from typing import IO, Any, TypeVar

import numpy as np

from .batch_table import MAX_WEIGHTS, Tabulated
from .counts import Counts
from .family_table import MAX_STRIPS, MAX_SURFACE_ROWS
from .files import Path, atomic_writer
from .grids import MAX_DIMENSIONS, Grid
from .kernels.rows import COLUMNS
from .kernels.surface_reference import CURVE_TERMS, CURVES
from .kernels.tail_reference import PIECE_COLUMNS
from .kernels.tiles_reference import TILE_COLUMNS
from .samples import Samples
from .sections import Sections
from .spline import MAX_ROWS, Spline
from .spline_batch import MAX_BATCH_ROWS, SplineBatch
from .surface_tree import SurfaceTree
from .table import (
    BATCH_WITH_FAR_TAILS,
    COUNTS,
    FAMILY,
    FAR_TAILS,
    GRID,
    INFINITE,
    INTEGER_PIECES,
    JOINT,
    PLAIN,
    SAMPLES,
    SECTIONS,
    SPLINE_BATCH,
    SURFACE_TREE,
    TABULATED,
    TABULATED_FAMILY,
    TILES,
    TREE_WITH_INFINITY,
    Arrays,
    FileFault,
    Origin,
    Table,
    damaged,
    require,
)
from .tabulated_family import MAX_DENSITIES, TabulatedFamily
from .tiles import Tiles

Archived = tuple[int, dict[str, Any]]  # a version, and values for its members
Content = TypeVar("Content")

FORMAT = b"hinv table"
VERSION = BATCH_WITH_FAR_TAILS
_LARGEST_FILE = 8 * MAX_WEIGHTS + 2**24

# Each member's type and largest shape. The digest covers the ones before it, in this order.
_MEMBERS: dict[str, tuple[str, tuple[int, ...]]] = {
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
    "curves": ("<f8", (MAX_STRIPS, CURVES, 2 + CURVE_TERMS)),
    "link": ("<i8", ()),
    "end": ("<f8", ()),
    "nodes": ("<f8", (2 * MAX_STRIPS, 3)),
    "tiles": ("<f8", (MAX_STRIPS, TILE_COLUMNS)),
    "shape": ("<i8", ()),
    "sizes": ("<i8", (MAX_DIMENSIONS,)),
    "grid": ("<f8", (MAX_WEIGHTS, MAX_WEIGHTS)),
    "weights": ("<f8", (MAX_WEIGHTS, MAX_WEIGHTS)),
    "bundled_rows": ("<f8", (MAX_BATCH_ROWS, COLUMNS)),
    "laws": ("<f8", (MAX_BATCH_ROWS, COLUMNS)),
    "accuracies": ("<f8", (MAX_BATCH_ROWS, 5)),
    "layout": ("|u1", (_LARGEST_FILE,)),
    "parts": ("|u1", (_LARGEST_FILE,)),
    "parameters": ("<f8", (MAX_DENSITIES,)),
    "values": ("<f8", (MAX_WEIGHTS,)),
    "lengths": ("<i8", (MAX_WEIGHTS,)),
    "lower_tail": ("<f8", (MAX_ROWS, PIECE_COLUMNS)),
    "upper_tail": ("<f8", (MAX_ROWS, PIECE_COLUMNS)),
    "tails": ("<f8", (MAX_BATCH_ROWS, 4)),
    "pieces": ("<f8", (MAX_BATCH_ROWS, PIECE_COLUMNS)),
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
}
KINDS: dict[int, type[Table]] = {
    PLAIN: Spline,
    INTEGER_PIECES: Spline,
    INFINITE: Spline,
    FAMILY: SurfaceTree,
    SURFACE_TREE: SurfaceTree,
    TILES: Tiles,
    TABULATED: Tabulated,
    SPLINE_BATCH: SplineBatch,
    GRID: Grid,
    SECTIONS: Sections,
    COUNTS: Counts,
    TABULATED_FAMILY: TabulatedFamily,
    TREE_WITH_INFINITY: SurfaceTree,
    SAMPLES: Samples,
    FAR_TAILS: Spline,
    BATCH_WITH_FAR_TAILS: SplineBatch,
}
_HEADER_ROOM = 4096
# Real tables compress about tenfold at best. More than this is a file made to exhaust memory.
_MOST_COMPRESSION = 200


def archived(table: Table, origin: Origin) -> Archived:
    """Return the version and the members of a table's archive."""
    return table.version, table.to_arrays() | origin._asdict()


def table_of(arrays: Arrays) -> Any:
    """Return the table of an archive, if all of it is sound."""
    with np.errstate(all="ignore"):
        return KINDS[int(arrays["version"])].from_arrays(arrays)


def write_archive(path: Path, version: int, values: dict[str, Any]) -> None:
    """Write those of the values that the version has, to exactly this path."""
    arrays = _arrays_of(version, values)
    with atomic_writer(path) as file:
        np.savez(file, **arrays)


def packed(version: int, values: dict[str, Any]) -> bytes:
    """Return an archive as a part of another."""
    np.savez(file := io.BytesIO(), **_arrays_of(version, values))
    return file.getvalue()


def unpacked(part: np.ndarray) -> Arrays:
    """Return the members of such a part. It is not compressed, or sizes could multiply."""
    return _read_members(io.BytesIO(part.data), 1)


def _arrays_of(version: int, values: dict[str, Any]) -> Any:
    name = list(values["name"].encode(errors="replace"))[: _MEMBERS["name"][1][0]]
    values = values | {"format": list(FORMAT), "version": version, "name": name, "sha256": ()}
    arrays = {
        name: np.asarray(values[name], _MEMBERS[name][0], order="C") for name in _members(version)
    }
    for member, array in arrays.items():
        if any(np.greater(array.shape, _MEMBERS[member][1])):
            raise ValueError(
                f"This is too large for a file: its `{member}` has the shape {array.shape}, and "
                f"may have {_MEMBERS[member][1]}. Save its parts, or use pickle."
            )
    if (size := sum(array.nbytes for array in arrays.values())) > _LARGEST_FILE - 2**16:
        raise ValueError(
            f"A file holds 4 GB at most, and this takes {size / 1e9:.1f}. Save its parts."
        )
    return arrays | {"sha256": np.frombuffer(digest(arrays), dtype=np.uint8)}


def digest(arrays: dict[str, np.ndarray]) -> bytes:
    """Return the SHA-256 of the members' data."""
    state = hashlib.sha256()
    for name in list(_MEMBERS)[:-1]:
        if name in arrays:
            state.update(np.ascontiguousarray(arrays[name]).data)
    return state.digest()


def _members(version: int) -> list[str]:
    return [name for name in _MEMBERS if name in _OF_ALL | _OWN[version]]


def read_archive(path: Path, assemble: Callable[[Arrays], Content]) -> Content:
    """Read and assemble a table, trusting nothing in the file."""
    status = os.stat(path)
    try:
        if not stat.S_ISREG(status.st_mode):
            raise FileFault("is not a hinv table: it is not a regular file")
        if status.st_size > _LARGEST_FILE:
            raise FileFault(f"is too large for a hinv table: {status.st_size} bytes")
        with open(path, "rb") as file:
            arrays = _read_members(file, _MOST_COMPRESSION)
        return assemble(arrays)
    except FileFault as fault:
        raise ValueError(f"{os.fspath(path)!r} {fault}.") from None


def _read_members(file: IO[bytes], compression: int) -> dict[str, np.ndarray]:
    foreign = FileFault("is not a hinv table. Make one with gen.save() or `hinv build`")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    try:
        with zipfile.ZipFile(file) as archive:
            # zipfile looks for the last directory, which in a cut file may be that of a part.
            if min((entry.header_offset for entry in archive.infolist()), default=0):
                raise damaged("it ends before its list of members")
            if "format.npy" not in archive.namelist():
                raise foreign
            if _read_member(archive, "format", compression).tobytes() != FORMAT:
                raise foreign
            version = int(_read_member(archive, "version", compression))
            if version > VERSION:
                raise FileFault(
                    f"has format version {version}, which is newer than this hinv reads "
                    f"({VERSION}). Upgrade hinv"
                )
            if version < 1:
                raise damaged(f"its format version is {version}")
            arrays = {name: _read_member(archive, name, compression) for name in _members(version)}
            if len(archive.namelist()) != len(arrays):
                raise damaged("it has members that no table has")
    except FileFault:
        raise
    except Exception as error:  # zipfile, zlib and the header parser each have their own kinds
        raise damaged(str(error)[:100] or type(error).__name__) from None
    if arrays["sha256"].tobytes() != digest(arrays):
        raise damaged("its checksum does not match")
    return arrays


def _read_member(archive: zipfile.ZipFile, name: str, compression: int) -> np.ndarray:
    dtype, largest = _MEMBERS[name]
    entry = archive.getinfo(f"{name}.npy")
    too_large = FileFault(f"is oversized: `{name}` is larger than any table's")
    room = min(8 * math.prod(largest), compression * entry.compress_size, _LARGEST_FILE)
    if entry.file_size > room + _HEADER_ROOM:
        raise too_large
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise damaged(f"`{name}` has an unknown compression")
    with archive.open(entry) as member:
        content = member.read(entry.file_size + 1)
    header = io.BytesIO(content[:_HEADER_ROOM])
    if np.lib.format.read_magic(header) != (1, 0):
        raise damaged(f"`{name}` has an unknown header")
    shape, by_columns, found = np.lib.format.read_array_header_1_0(header)
    if found.str != dtype or len(shape) != len(largest) or by_columns or min(shape, default=0) < 0:
        raise damaged(f"`{name}` has dtype {found} and shape {shape}")
    if any(size > most for size, most in zip(shape, largest, strict=True)):
        raise too_large
    return np.frombuffer(content, dtype=dtype, offset=header.tell()).reshape(shape)


def origin_of(arrays: Arrays) -> Origin:
    """Return what an archive says about its set-up."""
    seconds = float(arrays["setup_seconds"])
    domain = arrays.get("domain", np.array([-1, 1]) * np.inf)
    require(
        setup_seconds=0 <= seconds < math.inf, domain=len(domain) == 2 and domain[0] < domain[1]
    )
    return Origin(
        arrays["name"].tobytes().decode(errors="replace"), tuple(domain.tolist()), seconds
    )
