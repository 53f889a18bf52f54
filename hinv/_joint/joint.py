"""`Joint`: several marginals, joined by a copula."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays, _pickles
from .._errors import InversionError
from .._frozen import Frozen
from .._generator import NumericalInverse
from .._streams.qmc import qmc_points
from .._streams.sources import DefaultStream, as_shape
from .._table.reference import Floats
from .copulas import Copula


class Joint(Frozen):
    """A law in d dimensions, which maps points of the unit cube to variates.

    Parameters
    ----------
    marginals : iterable
        A `NumericalInverse` for each column, or a law to build one from with the defaults.
    copula : callable, optional
        `GaussianCopula`, `ClaytonCopula`, `FrankCopula`, or any function from (n, d) points of the
        cube to (n, d) points of the cube. The default is independence.
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream.

    Examples
    --------
    >>> import hinv, scipy.stats
    >>> joint = hinv.Joint([scipy.stats.norm(), scipy.stats.expon()], hinv.ClaytonCopula(2))
    >>> joint.rvs(1000, random_state=1).shape
    (1000, 2)
    """

    __module__ = "hinv"
    __slots__ = ("__weakref__", "_copula", "_marginals", "_stream")
    _copula: Callable[[Floats], ArrayLike] | None
    _marginals: tuple[NumericalInverse, ...]
    _stream: DefaultStream

    def __init__(
        self,
        marginals: Iterable[Any],
        copula: Callable[[Floats], ArrayLike] | None = None,
        *,
        random_state: Any = None,
    ) -> None:
        if not isinstance(marginals, Iterable):
            raise TypeError(
                f"`marginals` must be a list of laws, not a {type(marginals).__name__}."
            )
        laws = list(marginals)
        if not laws:
            raise ValueError("`marginals` is empty. Give one law for each column.")
        if copula is not None and (not callable(copula) or isinstance(copula, type)):
            raise TypeError(
                f"`copula` must be a function of (n, d) points, such as GaussianCopula(corr), "
                f"not {copula!r:.80}."
            )
        if isinstance(copula, Copula) and copula._dimension not in (None, len(laws)):
            raise ValueError(
                f"`copula` is a {type(copula).__name__} of dimension {copula._dimension}, but "
                f"`marginals` has {len(laws)} laws."
            )
        built = {id(law): law for law in laws if isinstance(law, NumericalInverse)}
        for index, law in enumerate(laws):
            try:
                built[id(law)] = built.get(id(law)) or NumericalInverse(law)
            except InversionError as error:
                raise InversionError(f"In marginals[{index}]: {error}") from None
        generators = tuple(built[id(law)] for law in laws)
        self._set(_marginals=generators, _copula=copula, _stream=DefaultStream(random_state))

    @property
    def marginals(self) -> tuple[NumericalInverse, ...]:
        """The generator of each column."""
        return self._marginals

    @property
    def copula(self) -> Callable[[Floats], ArrayLike] | None:
        """The copula, or None for independence."""
        return self._copula

    def __call__(self, u: ArrayLike, *, out: Floats | None = None, workers: int = 1) -> Any:
        """Map points of the unit cube to variates, which are finite even on its faces.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Independent uniforms or quasi-random points. More leading axes, or none, work too.
            A Dask array stays lazy.
        out : ndarray, optional
            A float64 array of the same shape for the result. It may overlap `u`.
        workers : int
            The number of threads for the marginals. It never changes the result.

        Returns
        -------
        ndarray, shape (n, d)
        """
        d, workers = len(self._marginals), _arrays.as_workers(workers)
        points: Any = u if _arrays.is_lazy(u) else _arrays.as_real("u", u)
        if points.shape[-1:] != (d,):
            raise ValueError(
                f"`u` must have shape (n, {d}), one column for each marginal, not {points.shape}."
            )
        if _arrays.is_lazy(points):
            whole_points = points.rechunk({points.ndim - 1: d})
            return _arrays.map_lazily(functools.partial(self, workers=workers), whole_points, out)
        if out is not None:
            _arrays.result(points.shape, out)
        _arrays.refuse_outside_unit(points)

        columns = np.array(self._couple(points.reshape(-1, d)).T, dtype=np.float64, order="C")
        for column, marginal in zip(columns, self._marginals, strict=True):
            column[:] = marginal(column, workers=workers)
        x = np.empty(points.shape) if out is None else out
        x[...] = columns.T.reshape(points.shape)
        return x

    def _couple(self, points: np.ndarray) -> np.ndarray:
        if self._copula is None or not points.size:
            return points
        coupled = _arrays.as_real("copula(u)", self._copula(np.array(points, dtype=np.float64)))
        if coupled.shape != points.shape:
            raise ValueError(
                f"`copula` returned shape {coupled.shape} for points of shape {points.shape}. "
                "It must keep the shape."
            )
        _arrays.refuse_outside_unit(coupled, "copula(u)")
        return coupled

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Any = None,
        *,
        workers: int = 1,
    ) -> Floats:
        """Draw random variates: ``joint(rng.random((size, d)))``.

        Parameters
        ----------
        size : int or tuple of int, optional
            The number of points, or their shape. The default is one point.
        random_state : None, int, SeedSequence, Generator or RandomState
            The stream for this call. The default is the joint law's own.
        workers : int
            The number of threads for the marginals.

        Returns
        -------
        ndarray, shape (size, d)
        """
        u = self._stream.unless(random_state).random((*as_shape(size), len(self._marginals)))
        return self(u, out=u, workers=workers)

    def qrvs(
        self,
        size: int | tuple[int, ...] | None = None,
        qmc_engine: Any = None,
        *,
        random_state: Any = None,
    ) -> Floats:
        """Draw quasi-random variates.

        Parameters
        ----------
        size : int or tuple of int, optional
            The number of points, or their shape. For Sobol points, make it a power of two.
        qmc_engine : scipy.stats.qmc.QMCEngine, optional
            An engine of dimension d. The default is a freshly scrambled Sobol sequence.
        random_state : None, int, SeedSequence, Generator or RandomState
            The seed of that scramble.

        Returns
        -------
        ndarray, shape (size, d)
        """
        shape, d = as_shape(size), len(self._marginals)
        points = qmc_points(math.prod(shape), d, qmc_engine, self._stream, random_state)
        return self(points.reshape(*shape, d))

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"marginals": self._marginals, "copula": self._copula, "seed": self._stream.seed}
        return _pickles.reduce(Joint, state)

    @staticmethod
    def _from_state(state: dict[str, Any]) -> "Joint":
        return Joint(state["marginals"], state["copula"], random_state=state["seed"])

    def __setstate__(self, stream: DefaultStream) -> None:
        """Take the stream from a pickle of the first release."""
        self._set(_stream=stream)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return "hinv.Joint", normalize_token(self._marginals), normalize_token(self._copula)

    def __repr__(self) -> str:
        return f"<Joint of {len(self._marginals)} marginals, copula {self._copula!r}>"
