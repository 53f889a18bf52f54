"""`Sampler`, the base of the four public classes, and the types that their overloads share."""

from typing import Any, Self, SupportsIndex, TypedDict

from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _pickles
from .._frozen import Frozen
from .._sampling.uniforms import DefaultStream
from .._tables.archive import Archived, archived, write_archive
from .._tables.files import Path
from .._tables.table import KINDS, Origin, Table

Size = SupportsIndex | tuple[SupportsIndex, ...]
Domain = tuple[ArrayLike, ArrayLike]


class Filling(TypedDict, total=False):
    """How a result is filled."""

    out: NDArray[Any] | None
    workers: int


class Typed(Filling, total=False):
    """The same, with a type for the result."""

    dtype: DTypeLike | None


class Windowed(Filling, total=False):
    """The same, with a window for each point."""

    domain: Domain | None


class TypedWindowed(Typed, Windowed, total=False):
    """All of these."""


class OneWindow(TypedDict, total=False):
    """What leaves a result one float."""

    domain: tuple[float, float] | None
    workers: int


class Sampler(Frozen):
    """A table, a default random stream, and the law that the table came from, if it is known."""

    __slots__ = ("__weakref__", "_law", "_origin", "_stream", "_table")

    _law: Any  # in the form that `report` needs. A pickle and a file leave it out
    _origin: Origin
    _stream: DefaultStream
    _table: Any

    def _adopt(self, table: Any, origin: Origin, stream: DefaultStream, law: Any = None) -> None:
        """Take these parts. A subclass adds what it derives from them."""
        self._set(_table=table, _origin=origin, _stream=stream, _law=law)

    @classmethod
    def _of(cls, table: Any, origin: Origin, stream: DefaultStream) -> Self:
        """Return the sampler of a table that has no law."""
        self = object.__new__(cls)
        self._adopt(table, origin, stream)
        return self

    @property
    def u_resolution(self) -> float:
        """The largest u-error that the table allows."""
        return self._table.u_resolution

    @property
    def tail_resolution(self) -> float:
        """The largest relative error that the table allows in a tail."""
        return self._table.tail_resolution

    @property
    def tail_limits(self) -> tuple[float, float]:
        """The probabilities down to which the lower and the upper tails keep `tail_resolution`."""
        return self._table.tail_limits

    def save(self, path: Path) -> None:
        """Write the table for `hinv.load`, without the law's functions and the random stream.

        Parameters
        ----------
        path : str or os.PathLike
            The exact name. The file is an ``.npz`` archive with no pickle inside. If writing
            fails, a file of that name stays as it was.

        Raises
        ------
        TypeError
            If a joint law holds a function of yours, as a copula or in a `given` column.
        """
        write_archive(path, *self._archived())

    def _archived(self) -> Archived:
        return archived(self._table, self._origin)

    def __copy__(self, memo: dict[int, Any] | None = None) -> Self:
        """Unlike a pickle, a copy keeps the law. It shares that and the table."""
        clone = object.__new__(type(self))
        clone._adopt(self._table, self._origin, self._stream.copied(memo), self._law)
        return clone

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__(memo)

    def __reduce__(self) -> tuple[Any, ...]:
        public = next(kind for kind in type(self).__mro__ if kind.__module__ == "hinv")
        state = {"origin": self._origin._asdict(), "seed": self._stream.seed}
        return _pickles.reduce(public, state | self._stored_parts())

    def _stored_parts(self) -> dict[str, Any]:
        return state_of(self._table)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        table = table_from(state)
        return cls._of(table, Origin(**state["origin"]), DefaultStream(state["seed"]))

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self._table.__dask_tokenize__(), self._stream.token()


def state_of(table: Table) -> dict[str, Any]:
    """Return a table as the plain data of a pickle."""
    return {"format": table.version, "table": table.fields()}


def table_from(state: dict[str, Any]) -> Table:
    """Undo `state_of`."""
    return KINDS[state["format"]](**state["table"])
