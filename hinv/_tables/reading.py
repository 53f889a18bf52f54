"""Read an archive, and trust nothing in it. See docs/format.md."""

import io
import math
import os
import stat
import zipfile
from collections.abc import Callable
from typing import IO, Any, TypeVar

import numpy as np

from .archive import FORMAT, LARGEST_FILE, MEMBERS, VERSION, digest, members_of
from .files import Path
from .table import KINDS, Arrays, FileFault, Origin, damaged, require

Content = TypeVar("Content")

_HEADER_ROOM = 4096
# Real tables compress about tenfold at best. More than this is a file made to exhaust memory.
_MOST_COMPRESSION = 200


def read_archive(path: Path, assemble: Callable[[Arrays], Content]) -> Content:
    """Read and assemble a table, trusting nothing in the file."""
    status = os.stat(path)
    try:
        if not stat.S_ISREG(status.st_mode):
            raise FileFault("is not a hinv table: it is not a regular file")
        if status.st_size > LARGEST_FILE:
            raise FileFault(f"is too large for a hinv table: {status.st_size} bytes")
        with open(path, "rb") as file:
            arrays = _read_members(file, _MOST_COMPRESSION)
        return assemble(arrays)
    except FileFault as fault:
        raise ValueError(f"{os.fspath(path)!r} {fault}.") from None


def unpacked(part: np.ndarray) -> Arrays:
    """Return the members of such a part. It is not compressed, or sizes could multiply."""
    return _read_members(io.BytesIO(part.data), 1)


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
            arrays = {
                name: _read_member(archive, name, compression) for name in members_of(version)
            }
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
    dtype, largest = MEMBERS[name]
    entry = archive.getinfo(f"{name}.npy")
    too_large = FileFault(f"is oversized: `{name}` is larger than any table's")
    room = min(8 * math.prod(largest), compression * entry.compress_size, LARGEST_FILE)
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


def table_of(arrays: Arrays) -> Any:
    """Return the table of an archive, if all of it is sound."""
    with np.errstate(all="ignore"):
        return KINDS[int(arrays["version"])].from_arrays(arrays)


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
