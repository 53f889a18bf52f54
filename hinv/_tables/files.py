"""Write a file so that a failure never costs the old one."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from typing import IO

Path = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_writer(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` only once it is complete and on disk.

    A pipe or a device cannot be replaced, and is written to as it is.
    """
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old and not stat.S_ISREG(old.st_mode):
        with open(path, "wb") as file:
            yield file
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".hinv-{secrets.token_hex(8)}.tmp")
    # Until it has the old file's group, the draft is for its owner alone.
    mode = stat.S_IMODE(old.st_mode) & stat.S_IRWXU if old else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            _take_over(draft, old)
        os.replace(draft, target)
    except OSError as error:
        if error.filename != draft:
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def _take_over(draft: str, old: os.stat_result) -> None:
    """Give the draft the old file's owner, group and permissions, as far as this user may."""
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(draft, owner, old.st_gid)
            break
    same_group = os.stat(draft).st_gid == old.st_gid
    os.chmod(draft, stat.S_IMODE(old.st_mode) & ~(0 if same_group else stat.S_IRWXG))
