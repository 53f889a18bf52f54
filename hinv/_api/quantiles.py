"""The calls of a generator that need only its table: quantiles, variates and its own functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._numerics.floats import Floats
from .._sampling.one_law import OneLaw
from .._sampling.qmc import qmc_dimension
from .._sampling.uniforms import as_shape
from .._tables.kernels.rows import Mode
from .._tables.spline import Spline
from .sampler import Domain, OneWindow, Sampler, Size, Typed, TypedWindowed, Windowed

_PPF = Mode.PPF
_ISF = Mode.ISF
_DRAW = Mode.DRAW
_RANDOM = Mode.RANDOM


class Quantiles(Sampler):
    """A base of `NumericalInverse`. Each call goes straight to the kernel's `enter`."""

    __slots__ = ("_by", "_enter")
    _by: OneLaw
    _enter: Callable[..., Any]
    _table: Spline

    @overload
    def ppf(self, u: float, **more: Unpack[OneWindow]) -> float: ...
    @overload
    def ppf(self, u: ArrayLike, **more: Unpack[Windowed]) -> Floats: ...
    def ppf(
        self,
        u: ArrayLike,
        *,
        domain: Domain | None = None,
        out: Floats | None = None,
        workers: int = 1,
    ) -> Any:
        """Return the quantiles min{x : F(x) >= u}.

        Parameters
        ----------
        u : array_like
            Probabilities. 0 and 1 give the ends of the support, and anything outside gives NaN.
            A Dask array stays lazy, and a masked array keeps its mask.
        domain : (array_like, array_like), optional
            Condition each point on its own window (low, high), ends included. The ends broadcast
            against `u`. The u-error is at most 3 times the table's there, over the window's mass.
        out : ndarray, optional
            A float64 array of the same shape for the result. It may overlap `u`.
        workers : int
            The number of threads, or -1 for one a processor. It never changes the result.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If a window is reversed, NaN or empty, or its draws would be off by more than 1e-2.

        Warns
        -----
        TailWarning
            If a point lies beyond `tail_limits`, where the table has ended. Under 2**-53, such a
            point gives NaN.
        """
        return self._enter(self._by, _PPF, u, None, domain, out, workers, None, None)

    @overload
    def isf(self, q: float, **more: Unpack[OneWindow]) -> float: ...
    @overload
    def isf(self, q: ArrayLike, **more: Unpack[Windowed]) -> Floats: ...
    def isf(
        self,
        q: ArrayLike,
        *,
        domain: Domain | None = None,
        out: Floats | None = None,
        workers: int = 1,
    ) -> Any:
        """Return the quantiles at 1 - q, without the rounding of 1 - q.

        Parameters
        ----------
        q : array_like
            Probabilities of the upper tail.
        domain, out, workers
            As for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._enter(self._by, _ISF, q, None, domain, out, workers, None, None)

    @overload
    def __call__(self, u: float, **more: Unpack[OneWindow]) -> float: ...
    @overload
    def __call__(self, u: float, *, dtype: type[int], **more: Unpack[OneWindow]) -> np.int64: ...
    @overload
    def __call__(self, u: ArrayLike, **more: Unpack[Windowed]) -> Floats: ...
    @overload
    def __call__(self, u: ArrayLike, **more: Unpack[TypedWindowed]) -> NDArray[Any]: ...
    def __call__(
        self,
        u: ArrayLike,
        *,
        domain: Domain | None = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Map uniforms or quasi-random points to variates, which are finite even at 0 and 1.

        Parameters
        ----------
        u : array_like
            Points in [0, 1].
        domain, out, workers
            As for `ppf`.
        dtype : data-type, optional
            The type of the result, and of `out`. A float type gives the rounded float64 result.
            An integer type needs a law whose values are all integers that fit.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If a point is NaN or outside [0, 1]. `u` is then unchanged, even if it is `out`.
        """
        return self._enter(self._by, _DRAW, u, None, domain, out, workers, dtype, None)

    @overload
    def rvs(
        self, size: None = None, random_state: Any = None, **more: Unpack[OneWindow]
    ) -> float: ...
    @overload
    def rvs(
        self,
        size: None = None,
        random_state: Any = None,
        *,
        dtype: type[int],
        **more: Unpack[OneWindow],
    ) -> np.int64: ...
    @overload
    def rvs(
        self, size: Size | None = None, random_state: Any = None, **more: Unpack[Windowed]
    ) -> Floats: ...
    @overload
    def rvs(
        self, size: Size | None = None, random_state: Any = None, **more: Unpack[TypedWindowed]
    ) -> NDArray[Any]: ...
    def rvs(
        self,
        size: Size | None = None,
        random_state: Any = None,
        *,
        domain: Domain | None = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Draw random variates, one for each uniform: ``gen(rng.random(size))``.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape. The default is that of `out`, or of the windows, or else one value.
        random_state : None, int, SeedSequence, Generator or RandomState
            The stream for this call. The default is the generator's own.
        domain, out, workers, dtype
            As for calling the generator.

        Returns
        -------
        float or ndarray
        """
        source = self._stream.unless(random_state)
        return self._enter(self._by, _RANDOM, source, None, domain, out, workers, dtype, size)

    @overload
    def qrvs(self, size: None = None, *, random_state: Any = None) -> float: ...
    @overload
    def qrvs(
        self,
        size: Size | None = None,
        d: int | None = None,
        qmc_engine: Any = None,
        *,
        random_state: Any = None,
        **more: Unpack[Typed],
    ) -> NDArray[Any]: ...
    def qrvs(
        self,
        size: Size | None = None,
        d: int | None = None,
        qmc_engine: Any = None,
        *,
        random_state: Any = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Draw quasi-random variates.

        Parameters
        ----------
        size : int or tuple of int, optional
            The number of points: for Sobol points, a power of two. In a tuple, each further axis
            gets coordinates of its own. The default is what `out` holds, or else one point.
        d : int, optional
            The dimension of each point. Above 1, it adds a last axis.
        qmc_engine : scipy.stats.qmc.QMCEngine, optional
            The source of the points. The default is a freshly scrambled Sobol sequence.
        random_state : None, int, SeedSequence, Generator or RandomState
            The seed of that scramble.
        out, workers, dtype
            As for calling the generator.

        Returns
        -------
        float or ndarray
        """
        shape = as_shape(size)
        d = qmc_dimension(d, qmc_engine, random_state)
        last = (d,) if d > 1 else ()
        if size is None and out is not None:
            shape = np.shape(out)[: -1 if last else None]
        sequence = qmc_engine, self._stream, random_state
        return self._by.draw_quasi(shape, last, (), sequence, out, workers, dtype)
