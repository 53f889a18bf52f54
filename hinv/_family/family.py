"""`Family`: a frozen sampler whose parameter may change with every draw."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _pickles
from .._adapters.adapt import name_of
from .._conditional import Conditional
from .._errors import ResolutionWarning, warn
from .._evaluate.calls import ONE_WORKER
from .._evaluate.parameters import ByParameter
from .._frozen import Frozen
from .._hints import Filling, Size, Typed
from .._laws.law import WHOLE_LINE
from .._laws.probing import probing
from .._storage.archive import FAMILY, Archived, write_archive
from .._storage.files import Path
from .._storage.surfaces import KINDS, VERSIONS, archived_surface
from .._streams.sources import DefaultStream
from .._table.family_table import TAIL_RESOLUTION, FamilyTable
from .._table.rows import Floats, Mode
from .._table.table import Origin
from .build import build_table, checked_ranges
from .members import Members
from .report import FamilyReport, family_report


class Family(Frozen):
    """A fast sampler for all the laws of a family with one or two parameters, by one table.

    Parameters
    ----------
    make_law : callable
        Maps one float, or two, to a law in any form that `NumericalInverse` takes. The laws
        change smoothly with the parameters. With one parameter they may have kinks, atoms and
        valleys, or all lie on the integers. With two they must be smooth and continuous.
    parameter_range : (float, float), or a list of two such pairs
        The least and the greatest value of each parameter, both finite and included. With two
        parameters, each `theta` below is a pair ``(a, b)`` of numbers or arrays.
    u_resolution : float
        The largest u-error at any parameter, from 1e-12 to 1e-4.
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream.

    Raises
    ------
    InversionError
        If an argument is wrong, one law is refused, or the family is not smooth enough.

    Warns
    -----
    LawWarning, ResolutionWarning
        As `NumericalInverse` does, once for the first law that gives cause.

    Examples
    --------
    >>> import hinv, scipy.stats
    >>> counts = hinv.Family(scipy.stats.poisson, (1, 4))
    >>> counts.ppf(0.5, [1, 2.5, 4]).tolist()
    [1.0, 2.0, 4.0]
    """

    __module__ = "hinv"
    __slots__ = ("__weakref__", "_by", "_make_law", "_origin", "_stream", "_surface")
    _by: ByParameter
    _make_law: Callable[..., Any] | None
    _origin: Origin
    _stream: DefaultStream
    _surface: FamilyTable

    def __init__(
        self,
        make_law: Callable[..., Any],
        parameter_range: ArrayLike,
        u_resolution: float = 1e-10,
        *,
        random_state: Any = None,
    ) -> None:
        started = time.perf_counter()
        ranges = checked_ranges(make_law, parameter_range, u_resolution)
        stream, members = DefaultStream(random_state), Members(make_law, float(u_resolution))
        surface = build_table(members, ranges)
        extent = " and ".join(f"from {low:g} to {high:g}" for low, high in ranges)
        name = f"{name_of(make_law).removesuffix('()')} {extent}"
        origin = Origin(name, WHOLE_LINE, time.perf_counter() - started)
        self._set(_surface=surface, _origin=origin, _stream=stream, _make_law=make_law)
        self._set(_by=ByParameter(surface))
        for warning in members.findings.warnings.values():
            warn(warning)

    @classmethod
    def _of(cls, surface: FamilyTable, origin: Origin, stream: DefaultStream) -> Family:
        self = object.__new__(cls)
        self._set(_surface=surface, _origin=origin, _stream=stream, _make_law=None)
        self._set(_by=ByParameter(surface))
        return self

    @classmethod
    def _stored(cls, surface: FamilyTable, origin: Origin, stream: DefaultStream) -> Family:
        if (depth := surface.flat_from) > surface.u_resolution:
            warn(
                ResolutionWarning(
                    f"This stored family goes flat at a tail probability of {depth:.1e}, so its "
                    f"u-error there passes {surface.u_resolution:g}. Build it again to fix that."
                )
            )
        return cls._of(surface, origin, stream)

    @property
    def parameter_range(self) -> Any:
        """The least and the greatest parameter, or a pair of such ranges."""
        ranges = self._surface.ranges
        return ranges if len(ranges) > 1 else ranges[0]

    @property
    def u_resolution(self) -> float:
        """The largest u-error that the table allows."""
        return self._surface.u_resolution

    @property
    def tail_resolution(self) -> float:
        """The largest relative error that the table allows in a tail."""
        return TAIL_RESOLUTION

    @property
    def tail_limits(self) -> tuple[float, float]:
        """The probabilities down to which both tails keep `tail_resolution`, at every parameter."""
        return self._surface.tail_limits

    @overload
    def ppf(self, u: float, theta: float) -> float: ...
    @overload
    def ppf(self, u: ArrayLike, theta: ArrayLike, **more: Unpack[Filling]) -> Floats: ...
    def ppf(
        self, u: ArrayLike, theta: ArrayLike, *, out: Floats | None = None, workers: int = 1
    ) -> Any:
        """Return the quantile at each u, of the law with its own parameter.

        Parameters
        ----------
        u, theta : array_like
            Probabilities and parameters, which broadcast. A u of 0 or 1 gives an end of the
            support, and anything outside gives NaN. Dask arrays stay lazy.
        out, workers
            As for `NumericalInverse.ppf`.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If a parameter is NaN or outside `parameter_range`.
        """
        return self._map(u, theta, Mode.PPF, out, workers, None)

    @overload
    def isf(self, q: float, theta: float) -> float: ...
    @overload
    def isf(self, q: ArrayLike, theta: ArrayLike, **more: Unpack[Filling]) -> Floats: ...
    def isf(
        self, q: ArrayLike, theta: ArrayLike, *, out: Floats | None = None, workers: int = 1
    ) -> Any:
        """Return the quantiles at 1 - q, without the rounding of 1 - q.

        Parameters
        ----------
        q, theta, out, workers
            As for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._map(q, theta, Mode.ISF, out, workers, None)

    @overload
    def __call__(self, u: float, theta: float) -> float: ...
    @overload
    def __call__(self, u: ArrayLike, theta: ArrayLike, **more: Unpack[Typed]) -> NDArray[Any]: ...
    def __call__(
        self,
        u: ArrayLike,
        theta: ArrayLike,
        *,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Map uniforms or quasi-random points to variates, which are finite even at 0 and 1.

        Parameters
        ----------
        u, theta : array_like
            Points in [0, 1] and parameters, which broadcast.
        out, workers, dtype
            As for calling a `NumericalInverse`.

        Returns
        -------
        float or ndarray
        """
        return self._map(u, theta, Mode.DRAW, out, workers, dtype)

    def _map(self, u: Any, theta: Any, mode: int, out: Any, workers: int, dtype: Any) -> Any:
        plain = out is None and workers is ONE_WORKER and dtype is None
        each = self._by.each(theta)
        if plain and (x := self._surface.kernel.map_float(u, *each, mode)) is not None:
            return x
        return self._by.evaluate(u, *each, mode=mode, out=out, workers=workers, dtype=dtype)

    @overload
    def rvs(self, theta: float, size: None = None, random_state: Any = None) -> float: ...
    @overload
    def rvs(
        self,
        theta: ArrayLike,
        size: Size | None = None,
        random_state: Any = None,
        **more: Unpack[Typed],
    ) -> NDArray[Any]: ...
    def rvs(
        self,
        theta: ArrayLike,
        size: Size | None = None,
        random_state: Any = None,
        *,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Draw random variates, one for each uniform: ``fam(rng.random(size), theta)``.

        Parameters
        ----------
        theta : array_like
            The parameters, which must broadcast to `size`.
        size : int or tuple of int, optional
            The shape. The default is that of `out`, or else of `theta`.
        random_state : None, int, SeedSequence, Generator or RandomState
            The stream for this call. The default is the family's own.
        out, workers, dtype
            As for calling the family.

        Returns
        -------
        float or ndarray
        """
        source = self._stream.unless(random_state)
        if (
            size is None
            and out is None
            and isinstance(theta, float)
            and len(self._surface.ranges) == 1
        ):
            return self._map(source.random(), theta, Mode.DRAW, None, workers, dtype)
        return self._by.sample(source, theta, size, out, workers=workers, dtype=dtype)

    def given(self, parameter: Callable[[Floats], ArrayLike]) -> Conditional:
        """Return a marginal for `Joint` whose parameter depends on the columns before it.

        Parameters
        ----------
        parameter : callable
            Maps the earlier variates, of shape (n, k), to the n parameters, or to a pair of such
            arrays. It gets the points block by block, so each row's result must depend on that
            row alone.

        Returns
        -------
        object
        """
        return Conditional(self, self._by, parameter)

    def report(self, reference: Callable[..., Any] | None = None) -> FamilyReport:
        """Search over both u and the parameter for the table's largest errors.

        Parameters
        ----------
        reference : callable, optional
            Another function from the parameter to a law. The default is the family's own, which a
            loaded or unpickled copy does not have.

        Returns
        -------
        Report
            It also has `worst_parameter`, and its plot is a map of the error.
        """
        if (make_law := self._make_law if reference is None else reference) is None:
            raise ValueError(
                f"This copy of {self._origin.name} has its table but not its laws, so `report` "
                "needs a reference. Pass the function that makes them, as `reference`."
            )
        name = "the laws themselves" if reference is None else name_of(reference)
        with probing():
            return family_report(
                self._surface, self._origin, Members(make_law, self.u_resolution), name
            )

    def save(self, path: Path) -> None:
        """Write the table for `hinv.load`, without the laws and the random stream.

        Parameters
        ----------
        path : str or os.PathLike
        """
        write_archive(path, *self._archived())

    def _archived(self) -> Archived:
        return archived_surface(self._surface, self._origin)

    def __copy__(self, memo: dict[int, Any] | None = None) -> Family:
        """Unlike a pickle, a copy keeps the laws."""
        clone = self._of(self._surface, self._origin, self._stream.copied(memo))
        clone._set(_make_law=self._make_law)
        return clone

    __deepcopy__ = __copy__

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"surface": self._surface.fields(), "origin": self._origin._asdict()}
        state |= {"seed": self._stream.seed, "format": VERSIONS[type(self._surface)]}  # type: ignore[dict-item]
        return _pickles.reduce(Family, state)

    @staticmethod
    def _from_state(state: dict[str, Any]) -> Family:
        stream = DefaultStream(state["seed"])
        return Family._stored(
            KINDS[state.get("format", FAMILY)](**state["surface"]),
            Origin(**state["origin"]),
            stream,
        )

    def _why_it_is_no_law(self) -> str:
        return "which is many laws. Pass the law at one parameter, as `make_law` gives it."

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self._surface.__dask_tokenize__()

    def __repr__(self) -> str:
        return (
            f"<Family of {self._origin.name}: u_resolution {self.u_resolution:g}, "
            f"{self._surface.cell_count} cells>"
        )
