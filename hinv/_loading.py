"""`hinv.load`: open what `save` wrote."""

from typing import Any

from ._api.generator import NumericalInverse
from ._api.sampler import Sampler
from ._joint.archiving import assemble_joint
from ._joint.grids import Grid
from ._joint.joint import Joint
from ._joint.mixtures.table import Mixture
from ._joint.sections import Sections
from ._many.batch import Batch
from ._many.family import Family
from ._many.tables.batch_table import BatchTable
from ._many.tables.family_table import FamilyTable
from ._sampling.uniforms import DefaultStream
from ._tables.files import Path
from ._tables.reading import origin_of, read_archive, table_of
from ._tables.spline import Spline
from ._tables.table import HELD_JOINT, JOINT, KINDS, Arrays, damaged

_SAMPLERS: dict[type, type[Sampler]] = {
    Spline: NumericalInverse,
    FamilyTable: Family,
    BatchTable: Batch,
}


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
        if arrays["version"] in (JOINT, HELD_JOINT):
            joint = assemble_joint(arrays, _part_of_a_joint, Joint)
            joint._set(_stream=stream, _origin=origin_of(arrays))
            return joint
        table = table_of(arrays)
        for kind, sampler in _SAMPLERS.items():
            if isinstance(table, kind):
                return sampler._of(table, origin_of(arrays), stream)
        raise damaged("it is only a part of a joint law")

    return read_archive(path, assemble)


def _part_of_a_joint(arrays: Arrays) -> Any:
    kind = KINDS.get(int(arrays["version"]))
    if kind not in (Spline, Grid, Sections, Mixture):
        raise damaged(f"a part has version {arrays['version']}, which is no column")
    table = table_of(arrays)
    if kind is Spline:
        return NumericalInverse._of(table, origin_of(arrays), DefaultStream())
    return table
