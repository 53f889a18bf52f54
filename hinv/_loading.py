"""`hinv.load`: open a saved generator or family."""

from typing import Any

from ._family.family import Family
from ._generator import NumericalInverse, _without_law
from ._storage.archive import Arrays, read_archive
from ._storage.files import Path
from ._storage.surfaces import KINDS, assemble_surface
from ._storage.tables import assemble_table
from ._streams.sources import DefaultStream


def load(path: Path, *, random_state: Any = None) -> NumericalInverse | Any:
    """Read a generator or a family that `save` or ``hinv build`` wrote.

    Parameters
    ----------
    path : str or os.PathLike
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream of the new object.

    Returns
    -------
    NumericalInverse or Family
        It gives the same bits as the one that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, oversized or of a newer version.
    """
    stream = DefaultStream(random_state)

    def assemble(arrays: Arrays) -> Any:
        if int(arrays["version"]) in KINDS:
            return Family._stored(*assemble_surface(arrays), stream)
        return _without_law(*assemble_table(arrays), stream)

    return read_archive(path, assemble)
