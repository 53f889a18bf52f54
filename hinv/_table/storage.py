"""The file format of a table: a versioned `.npz` with no pickle inside. See docs/format.md."""

import contextlib
import hashlib
import io
import math
import os
import secrets
import stat
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .rows import COLUMNS, CONSTANT, INVERSE_WIDTH, START, evaluate_rows, first_values, rounds
from .table import MAX_ROWS, Origin, Table, last_served

Path = str | os.PathLike[str]

FORMAT = b"hinv table"
VERSION = 2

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
    "sha256": ("|u1", (32,)),
}
# The members that each version lacks.
_ABSENT = {1: {"offset"}, 2: set()}
_HEADER_ROOM = 4096
_LARGEST_FILE = 8 * COLUMNS * MAX_ROWS + 2**20
# Real tables compress about tenfold at best. More than this is a file made to exhaust memory.
_MOST_COMPRESSION = 200


class _FileFault(Exception):
    """What is wrong with a file, in words that follow its name."""


@contextlib.contextmanager
def atomic_writer(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` only once it is complete and on disk."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".hinv-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
        os.replace(draft, target)
    except OSError as error:
        if error.filename != draft:
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def write_table(path: Path, table: Table, origin: Origin) -> None:
    """Write the table to exactly this path."""
    version = 2 if rounds(table.rows).any() else 1  # older releases go on reading what they can
    special = {
        "format": list(FORMAT),
        "version": version,
        "float_limited": table.float_limited or (),
        "name": list(origin.name.encode(errors="replace")),
        "sha256": (),
    }
    values = vars(table) | origin._asdict() | special
    arrays: dict[str, Any] = {
        name: np.asarray(values[name], dtype=_MEMBERS[name][0]) for name in _members(version)
    }
    arrays["sha256"] = np.frombuffer(digest(arrays), dtype=np.uint8)
    with atomic_writer(path) as file:
        np.savez(file, **arrays)


def digest(arrays: dict[str, np.ndarray]) -> bytes:
    """Return the SHA-256 of the members' data."""
    state = hashlib.sha256()
    for name in list(_MEMBERS)[:-1]:
        if name in arrays:
            state.update(arrays[name].tobytes())
    return state.digest()


def _members(version: int) -> list[str]:
    return [name for name in _MEMBERS if name not in _ABSENT[version]]


def read_table(path: Path) -> tuple[Table, Origin]:
    """Read a table, trusting nothing in the file."""
    status = os.stat(path)
    try:
        if not stat.S_ISREG(status.st_mode):
            raise _FileFault("is not a hinv table: it is not a regular file")
        if status.st_size > _LARGEST_FILE:
            raise _FileFault(f"is too large for a hinv table: {status.st_size} bytes")
        with open(path, "rb") as file:
            arrays = _read_members(file)
        return _assemble(arrays)
    except _FileFault as fault:
        raise ValueError(f"{os.fspath(path)!r} {fault}.") from None


def _damaged(detail: str) -> _FileFault:
    return _FileFault(f"is damaged or truncated: {detail}. Copy it again, or rebuild the table")


def _read_members(file: IO[bytes]) -> dict[str, np.ndarray]:
    foreign = _FileFault("is not a hinv table. Make one with gen.save() or `hinv build`")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    try:
        with zipfile.ZipFile(file) as archive:
            if "format.npy" not in archive.namelist():
                raise foreign
            if _read_member(archive, "format").tobytes() != FORMAT:
                raise foreign
            version = int(_read_member(archive, "version"))
            if version > VERSION:
                raise _FileFault(
                    f"has format version {version}, which is newer than this hinv reads "
                    f"({VERSION}). Upgrade hinv"
                )
            if version < 1:
                raise _damaged(f"its format version is {version}")
            arrays = {name: _read_member(archive, name) for name in _members(version)}
            if len(archive.namelist()) != len(arrays):
                raise _damaged("it has members that no table has")
    except _FileFault:
        raise
    except Exception as error:  # zipfile, zlib and the header parser each have their own kinds
        raise _damaged(str(error)[:100] or type(error).__name__) from None
    if arrays["sha256"].tobytes() != digest(arrays):
        raise _damaged("its checksum does not match")
    return arrays


def _read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    dtype, largest = _MEMBERS[name]
    entry = archive.getinfo(f"{name}.npy")
    too_large = _FileFault(f"is oversized: `{name}` is larger than any table's")
    room = min(8 * math.prod(largest), _MOST_COMPRESSION * entry.compress_size)
    if entry.file_size > room + _HEADER_ROOM:
        raise too_large
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise _damaged(f"`{name}` has an unknown compression")
    with archive.open(entry) as member:
        content = member.read(entry.file_size + 1)
    header = io.BytesIO(content[:_HEADER_ROOM])
    if np.lib.format.read_magic(header) != (1, 0):
        raise _damaged(f"`{name}` has an unknown header")
    shape, by_columns, found = np.lib.format.read_array_header_1_0(header)
    if found.str != dtype or len(shape) != len(largest) or by_columns or min(shape, default=0) < 0:
        raise _damaged(f"`{name}` has dtype {found} and shape {shape}")
    if any(size > most for size, most in zip(shape, largest, strict=True)):
        raise too_large
    return np.frombuffer(content, dtype=dtype, offset=header.tell()).reshape(shape)


def _assemble(arrays: dict[str, np.ndarray]) -> tuple[Table, Origin]:
    rows, lower_rows = arrays["rows"].astype(np.float64), int(arrays["lower_rows"])
    support, limits, coarse, domain = (
        tuple(arrays[name].tolist())
        for name in ("support", "tail_limits", "float_limited", "domain")
    )
    order, seconds = int(arrays["order"]), float(arrays["setup_seconds"])
    resolutions = float(arrays["u_resolution"]), float(arrays["tail_resolution"])
    offset = float(arrays.get("offset", 0.0))
    sound = {
        "offset": math.isfinite(offset),
        "rows": rows.shape[1] == COLUMNS and np.isfinite(rows).all(),
        "lower_rows": 0 < lower_rows < len(rows),
        "support": len(support) == 2 and support[0] <= support[1],
        "domain": len(domain) == 2 and domain[0] < domain[1],
        "float_limited": not coarse or (len(coarse) == 2 and coarse[0] <= coarse[1]),
        "tail_limits": len(limits) == 2 and all(0 < limit <= 0.5 for limit in limits),
        "order": order in (1, 3, 5),
        "resolution": all(0 < resolution < 1 for resolution in resolutions),
        "setup_seconds": 0 <= seconds < math.inf,
    }
    for name, holds in sound.items():
        if not holds:
            raise _damaged(f"`{name}` is out of range")
    if "offset" not in arrays and (rows[:, INVERSE_WIDTH] < 0).any():
        raise _damaged("a row has a negative width")
    _check_quantiles(rows, lower_rows, support, offset)
    table = Table(rows, lower_rows, support, order, *resolutions, limits, coarse or None, offset)
    return table, Origin(arrays["name"].tobytes().decode(errors="replace"), domain, seconds)


def _check_quantiles(
    rows: np.ndarray, lower_rows: int, support: tuple[float, ...], offset: float
) -> None:
    """Require ordered starts, and finite quantiles that rise from row to row within the support."""
    if (rows[rounds(rows), CONSTANT] % 1).any():
        raise _damaged("a row that rounds does not start at an integer")
    halves = []
    for side, half in enumerate((rows[:lower_rows], rows[lower_rows:])):
        starts = half[:, START]
        ordered = (starts[1:] > starts[:-1]).all() and starts[-1] <= 0.5
        if starts[0] != 0 or np.signbit(starts[0]) or not ordered:
            raise _damaged("its rows are out of order")
        last = last_served(starts, side)
        with np.errstate(all="ignore"):
            t = (last - starts) * np.abs(half[:, INVERSE_WIDTH])
            bound = np.abs(half[:, CONSTANT + 1 :] / 64).sum(axis=1)
            if not ((t >= 0) & (t <= 2) & np.isfinite(bound)).all():
                raise _damaged("a row is wider than its polynomial")
            ends = np.column_stack(
                [first_values(half, offset), evaluate_rows(half, last, offset)]
            ).ravel()
        halves.append(ends[::-1] if side else ends)
    x = np.concatenate([support[:1], *halves, support[1:]])
    if not (np.isfinite(x[1:-1]).all() and (x[1:] >= x[:-1]).all()):
        raise _damaged("its quantiles do not rise")
