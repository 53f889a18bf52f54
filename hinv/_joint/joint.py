"""`Joint`: several marginals, joined by a copula."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _pickles
from .._errors import InversionError
from .._evaluate import arrays, blocks
from .._evaluate.evaluator import warn_of_tails
from .._family.family import Family
from .._frozen import Frozen
from .._generator import NumericalInverse
from .._hints import Size
from .._streams.points import Points, random_points
from .._streams.qmc import engine_points, qmc_dimension, sobol_points
from .._streams.sources import DefaultStream, Shape, as_shape
from .._table.rows import Flag, Floats
from .copula import Copula
from .pipeline import Marginal, Pipeline


class Joint(Frozen):
    """A law in d dimensions, which maps points of the unit cube to variates.

    Parameters
    ----------
    marginals : iterable
        A `NumericalInverse` for each column, or a law to build one from with the defaults. With
        `Family.given`, a column's law depends on the columns before it.
    copula : callable, optional
        One of hinv's, such as `GaussianCopula`, or any function from (n, d) points of the cube to
        (n, d) points of the cube. The default is independence.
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
    __slots__ = ("__weakref__", "_copula", "_marginals", "_pipeline", "_stream")
    _copula: Callable[[Floats], ArrayLike] | None
    _marginals: tuple[Marginal, ...]
    _pipeline: Pipeline
    _stream: DefaultStream

    def __init__(
        self,
        marginals: Iterable[Any],
        copula: Callable[[Floats], ArrayLike] | None = None,
        *,
        random_state: Any = None,
    ) -> None:
        if not isinstance(marginals, Iterable):
            raise TypeError(f"`marginals` must be a list of laws, not {type(marginals).__name__}.")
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
        built = {id(law): law for law in laws if isinstance(law, Marginal)}
        for index, law in enumerate(laws):
            if isinstance(law, Family):
                raise TypeError(f"marginals[{index}] is a Family. Pass family.given(function).")
            try:
                built[id(law)] = built.get(id(law)) or NumericalInverse(law)
            except InversionError as error:
                raise InversionError(f"In marginals[{index}]: {error}") from None
        generators = tuple(built[id(law)] for law in laws)
        self._set(_marginals=generators, _copula=copula, _stream=DefaultStream(random_state))
        self._set(_pipeline=Pipeline(generators, copula if isinstance(copula, Copula) else None))

    @property
    def marginals(self) -> tuple[Any, ...]:
        """The generator, or the conditional family, of each column."""
        return self._marginals

    @property
    def copula(self) -> Callable[[Floats], ArrayLike] | None:
        """The copula, or None for independence."""
        return self._copula

    def __call__(self, u: ArrayLike, *, out: Floats | None = None, workers: int = 1) -> Floats:
        """Map points of the unit cube to variates, which are finite even on its faces.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Independent uniforms or quasi-random points. More leading axes, or none, work too.
            A Dask array stays lazy.
        out : ndarray, optional
            A float64 array of the same shape for the result. It may overlap `u`.
        workers : int
            The number of threads. It never changes the result.

        Returns
        -------
        ndarray, shape (n, d)
        """
        if type(u) is np.ndarray and out is None and workers == 1 and self._is_one_point(u):
            x = np.empty(u.size)
            if not self._pipeline.of_uniforms(u, x) & Flag.INVALID:
                return x
        points, workers = self._as_points("u", u), arrays.as_workers(workers)
        if arrays.is_special(points):
            return self._special(self, points, out, workers)
        x = arrays.result(points.shape, out)
        if self._is_coupled_by_function or (out is not None and np.may_share_memory(points, x)):
            arrays.refuse_outside_unit(points)  # before the points are handed on or overwritten
        if self._is_coupled_by_function and points.size:
            points = self._couple(points.reshape(-1, len(self._marginals))).reshape(x.shape)
        # A chain may refuse a parameter half way, and the points must then be as they were.
        work = np.empty_like(x) if self._pipeline.is_chain and np.may_share_memory(points, x) else x
        if self._run(work, blocks.given(arrays.apart_from(work, points)), workers) & Flag.INVALID:
            arrays.refuse_outside_unit(points)
        if work is not x:
            x[...] = work
        return x if out is None else out

    def from_normal(self, z: ArrayLike, *, out: Floats | None = None, workers: int = 1) -> Floats:
        """Map independent standard normal scores: ``joint(ndtr(z))``, with both tails kept.

        A copula that is a function of your own gets ``ndtr(z)``, and so loses the far upper tail.

        Parameters
        ----------
        z : array_like, shape (n, d)
            The scores, as rare-event methods have them.
        out, workers
            As for calling the joint law.

        Returns
        -------
        ndarray, shape (n, d)

        Warns
        -----
        TailWarning
            If a point lies beyond a marginal's `tail_limits`.
        """
        scores, workers = self._as_points("z", z), arrays.as_workers(workers)
        if arrays.is_special(scores):
            return self._special(self.from_normal, scores, out, workers)
        if scores.size and np.isnan(scores.min()):
            raise ValueError(
                f"{arrays.place_of('z', np.isnan(scores))[1]} is nan. Check its source."
            )
        if self._is_coupled_by_function:
            from scipy import special

            return self(special.ndtr(scores.astype(np.float64)), out=out, workers=workers)
        x = arrays.result(scores.shape, out)
        points, d = blocks.given(arrays.apart_from(x, scores)), len(self._marginals)
        flags = blocks.run(x, points, self._pipeline.of_scores, workers, d)
        lower, upper = (
            np.max([marginal.tail_limits for marginal in self._marginals], axis=0)
            if flags
            else (0, 0)
        )
        warn_of_tails(flags, (lower, upper), "marginals")
        return x if out is None else out

    @property
    def _is_coupled_by_function(self) -> bool:
        """Such a copula gets all points at once, as it may look at their ranks."""
        return not (self._copula is None or isinstance(self._copula, Copula))

    def _is_one_point(self, u: np.ndarray) -> bool:
        plain = not self._is_coupled_by_function
        return plain and u.shape == (len(self._marginals),) and blocks.suits_kernel(u)

    def _as_points(self, name: str, values: Any) -> Any:
        d = len(self._marginals)
        points = values if arrays.is_special(values) else arrays.as_real(name, values)
        if points.shape[-1:] != (d,):
            raise ValueError(
                f"`{name}` must have shape (n, {d}), one column for each marginal, not "
                f"{points.shape}."
            )
        return points

    def _special(self, call: Callable[..., Any], points: Any, out: Any, workers: int) -> Any:
        job = functools.partial(call, workers=workers)
        if arrays.is_lazy(points):
            return arrays.map_lazily(job, [points.rechunk({points.ndim - 1: -1})], out)
        mask = np.ma.getmaskarray(points).copy()
        if self._copula is not None or not self._pipeline.is_independent:
            mask = np.logical_or.accumulate(mask, axis=-1)  # a column rests on those before it
        return arrays.fill_unmasked(job, [points.data], mask, out, arrays.FLOAT64)

    def _run(self, x: np.ndarray, points: Points, workers: int) -> int:
        return blocks.run(x, points, self._pipeline.of_uniforms, workers, len(self._marginals))

    def _drawn(self, shape: Shape, points: Callable[[], Points], out: Any, workers: int) -> Any:
        workers, x = arrays.as_workers(workers), arrays.result(shape, out)
        if self._is_coupled_by_function:
            u = np.empty(shape)
            return self(points().take(u.reshape(-1), 0).reshape(shape), out=out, workers=workers)
        self._run(x, points(), workers)
        return x if out is None else out

    def _shape(self, size: Any, out: Any) -> Shape:
        leading = np.shape(out)[:-1] if size is None and out is not None else as_shape(size)
        return (*leading, len(self._marginals))

    def _couple(self, points: np.ndarray) -> np.ndarray:
        assert self._copula is not None
        coupled = arrays.as_real("copula(u)", self._copula(np.array(points, dtype=np.float64)))
        if coupled.shape != points.shape:
            raise ValueError(
                f"`copula` returned shape {coupled.shape} for points of shape {points.shape}. "
                "It must keep the shape."
            )
        arrays.refuse_outside_unit(coupled, "copula(u)")
        return coupled

    def rvs(
        self,
        size: Size | None = None,
        random_state: Any = None,
        *,
        out: Floats | None = None,
        workers: int = 1,
    ) -> Floats:
        """Draw random variates: ``joint(rng.random((size, d)))``.

        Parameters
        ----------
        size : int or tuple of int, optional
            The number of points, or their shape. The default is one point.
        random_state : None, int, SeedSequence, Generator or RandomState
            The stream for this call. The default is the joint law's own.
        out, workers
            As for calling the joint law.

        Returns
        -------
        ndarray, shape (size, d)
        """
        shape, source = self._shape(size, out), self._stream.unless(random_state)
        points = functools.partial(random_points, self._pipeline.backend, source, math.prod(shape))
        return self._drawn(shape, points, out, workers)

    def qrvs(
        self,
        size: Size | None = None,
        qmc_engine: Any = None,
        *,
        random_state: Any = None,
        out: Floats | None = None,
        workers: int = 1,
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
        out, workers
            As for calling the joint law.

        Returns
        -------
        ndarray, shape (size, d)
        """
        shape = self._shape(size, out)
        count, d = math.prod(shape[:-1]), qmc_dimension(shape[-1], qmc_engine, random_state)
        if qmc_engine is not None:
            return self(engine_points(qmc_engine, count).reshape(shape), out=out, workers=workers)
        points = functools.partial(
            sobol_points, self._pipeline.backend, count, d, self._stream, random_state
        )
        return self._drawn(shape, points, out, workers)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"marginals": self._marginals, "copula": self._copula, "seed": self._stream.seed}
        return _pickles.reduce(Joint, state)

    @staticmethod
    def _from_state(state: dict[str, Any]) -> Joint:
        return Joint(state["marginals"], state["copula"], random_state=state["seed"])

    def __setstate__(self, stream: DefaultStream) -> None:
        """Take the stream from a pickle of the first release."""
        self._set(_stream=stream)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return "hinv.Joint", normalize_token(self._marginals), normalize_token(self._copula)

    def __repr__(self) -> str:
        return f"<Joint of {len(self._marginals)} marginals, copula {self._copula!r}>"
