"""Saving over a file or into a pipe."""

import os
import stat
import threading

import pytest

import hinv
from hinv._storage import files

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and forks")


@posix
def test_saving_keeps_permissions_owner_and_pipes(normal, tmp_path):
    (path := tmp_path / "table.npz").touch()
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 2345)
    before = path.stat()
    with files.atomic_writer(path) as draft:
        assert stat.S_IMODE(os.fstat(draft.fileno()).st_mode) & ~0o640 == 0
    after = path.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (
        before.st_mode,
        before.st_uid,
        before.st_gid,
    )

    os.mkfifo(pipe := tmp_path / "pipe")
    (writer := threading.Thread(target=normal.save, args=(pipe,))).start()
    path.write_bytes(pipe.read_bytes())
    writer.join()
    assert pipe.is_fifo() and hinv.load(path).ppf(0.3) == normal.ppf(0.3)
