"""`hinv.load`: open what `save` wrote."""

from typing import Any

from ._batch.batch import Batch
from ._family.family import Family
from ._generator import NumericalInverse, _without_law
from ._joint.archiving import assemble_joint
from ._joint.joint import Joint
from ._storage import batches, surfaces
from ._storage.archive import BUNDLE, JOINT, TABULATED, Arrays, damaged, read_archive
from ._storage.files import Path
from ._storage.tables import assemble_table, origin_of
from ._streams.sources import DefaultStream


def load(path: Path, *, random_state: Any = None) -> NumericalInverse | Any:
    """Read a generator, a family, a batch or a joint law that `save` or ``hinv build`` wrote.

    Parameters
    ----------
    path : str or os.PathLike
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream of the new object.

    Returns
    -------
    NumericalInverse, Family, Batch or Joint
        It gives the same bits as the one that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, oversized or of a newer version.
    """
    stream = DefaultStream(random_state)

    def assemble(arrays: Arrays) -> Any:
        if (version := int(arrays["version"])) in surfaces.KINDS:
            return Family._stored(*surfaces.assemble_surface(arrays), stream)
        if version in (TABULATED, BUNDLE):
            return Batch._of(batches.assemble(arrays), origin_of(arrays), stream)
        if version == JOINT:
            joint = assemble_joint(arrays, _part_of_a_joint, Joint)
            joint._set(_stream=stream, _origin=origin_of(arrays))
            return joint
        if version in batches.KINDS:
            raise damaged("it is only a part of a joint law")
        return _without_law(*assemble_table(arrays), stream)

    return read_archive(path, assemble)


def _part_of_a_joint(arrays: Arrays) -> Any:
    if (version := int(arrays["version"])) in (*surfaces.KINDS, TABULATED, BUNDLE, JOINT):
        raise damaged(f"a part has version {version}, which is no column")
    if version in batches.KINDS:
        return batches.assemble(arrays)
    return _without_law(*assemble_table(arrays), DefaultStream())
