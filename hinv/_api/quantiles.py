"""The calls of a generator that need only its table: quantiles, variates and its own functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._numerics.floats import Floats
from .._numerics.probing import probing
from .._sampling import calls, windows
from .._sampling.calls import ONE_WORKER
from .._sampling.uniforms import as_shape
from .._tables.kernels.rows import Mode
from .._tables.spline import Spline
from .sampler import Domain, OneWindow, Sampler, Size, Typed, TypedWindowed, Windowed

_PPF = Mode.PPF
_ISF = Mode.ISF
_DRAW = Mode.DRAW


class Quantiles(Sampler):
    """A base of `NumericalInverse`. One float takes a short way in to the kernel."""

    __slots__ = ("_map_float",)

    _map_float: Callable[[object, int], float | None]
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
            If a point lies beyond `tail_limits`, where the table is flat short of the law's end.
        """
        if domain is not None:
            return self._in_windows(u, domain, _PPF, out, workers, None)
        if out is None and workers is ONE_WORKER and (x := self._map_float(u, _PPF)) is not None:
            return x
        return calls.evaluate(self._table, u, _PPF, out, workers)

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
        if domain is not None:
            return self._in_windows(q, domain, _ISF, out, workers, None)
        if out is None and workers is ONE_WORKER and (x := self._map_float(q, _ISF)) is not None:
            return x
        return calls.evaluate(self._table, q, _ISF, out, workers)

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
        if domain is not None:
            return self._in_windows(u, domain, _DRAW, out, workers, dtype)
        plain = out is None and workers is ONE_WORKER and dtype is None
        if plain and (x := self._map_float(u, _DRAW)) is not None:
            return x
        return calls.evaluate(self._table, u, _DRAW, out, workers, dtype)

    def _in_windows(
        self, u: Any, domain: Any, mode: int, out: Any, workers: int, dtype: Any
    ) -> Any:
        table = self._table
        low, high = windows.ends_of(domain)
        plain = out is None and workers is ONE_WORKER and dtype is None
        if (
            plain
            and (x := table.kernel.window_float(u, low, high, mode, table.accuracy.numbers))
            is not None
        ):
            return x
        return windows.InWindows(table, self._true_tail).evaluate(
            u, low, high, mode=mode, out=out, workers=workers, dtype=dtype
        )

    def _true_tail(self, side: int, x: float) -> float | None:
        if self._law is None:
            return None
        with probing():
            tail = float(self._law.tail_anywhere(side, np.array([x]))[0])
        # A list of values ends with its table, and so cannot tell how far out x lies.
        ended = self._law.discrete and tail == 0 and self._table.tail_limits[side] > 1e-300
        return None if ended else tail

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
        shape = as_shape(size) if size is not None else None if out is None else np.shape(out)
        if domain is None:
            if shape is None:
                return self(source.random(), workers=workers, dtype=dtype)
            return calls.draw(self._table, source, shape, out, workers, dtype)
        low, high = ends = windows.ends_of(domain)
        if shape is None and isinstance(low, float) and isinstance(high, float):
            return self._in_windows(source.random(), ends, _DRAW, None, workers, dtype)
        shape = np.broadcast_shapes(np.shape(low), np.shape(high)) if shape is None else shape
        return windows.InWindows(self._table, self._true_tail).draw(
            source, shape, low, high, out=out, workers=workers, dtype=dtype
        )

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
        shape = None if size is None else as_shape(size)
        sequence = d, qmc_engine, self._stream, random_state
        return calls.draw_quasi(self._table, shape, sequence, out, workers, dtype)
