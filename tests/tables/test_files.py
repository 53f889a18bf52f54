"""Saving over a file or into a pipe."""

import os
import stat
import threading

import numpy as np
import pytest
from scipy import stats

import hinv
from hinv._tables import files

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


def test_a_cut_file_is_not_read_as_one_of_its_parts(tmp_path):
    path = tmp_path / "model.npz"
    hinv.Joint([stats.norm(), stats.expon()], hinv.ClaytonCopula(2)).save(path)
    whole = path.read_bytes()
    for size in np.linspace(0, len(whole) - 1, 40).astype(int):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"model\.npz"):
            hinv.load(path)


def test_a_very_wide_joint_law_loads(tmp_path):
    model = hinv.Joint([hinv.NumericalInverse(stats.uniform())] * 2500)
    model.save(tmp_path / "wide.npz")
    assert np.array_equal(hinv.load(tmp_path / "wide.npz").rvs(2, 1), model.rvs(2, 1))
