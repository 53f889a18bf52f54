"""A drop-in for ``scipy.stats.sampling.NumericalInverseHermite``, on hinv's engine."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc
from scipy.stats.sampling import UNURANError

from ._analysis.report import UError
from ._api.generator import NumericalInverse
from ._build.builder import Builder
from ._errors import InversionError, warn
from ._inputs.from_methods import support_of
from ._inputs.scipy_classic import is_scipy
from ._numerics.floats import LOWER
from ._numerics.probing import probing
from ._sampling.qmc import engine_points
from ._sampling.uniforms import RandomSource, as_shape, as_source

__all__ = ["NumericalInverseHermite", "UNURANError"]

_MAX_INTERVALS = 1_000_000  # as many as SciPy allows
_LEAST_SAMPLE = 1000


class _Refusal(InversionError, UNURANError):
    """Caught by code that was written for either library."""


class NumericalInverseHermite:
    """SciPy's class, with its defaults and its seeds.

    Parameters
    ----------
    dist : object
        An object with a ``cdf``, and any of ``sf``, ``pdf``, ``dpdf`` and ``support``.
    domain : (float, float), optional
        Condition the law on this interval.
    order : {1, 3, 5}
        The degree of the Hermite splines.
    u_resolution : float
        The largest allowed u-error, from 1e-14 to 1e-2.
    construction_points : array_like, optional
        Values of x to use as knots.
    random_state : None, int, Generator or RandomState
        An int means ``RandomState(seed)``, and None means NumPy's global state.

    Raises
    ------
    UNURANError
        If the law cannot be inverted. It is also a `hinv.InversionError`.
    """

    def __init__(
        self,
        dist: Any,
        *,
        domain: Any = None,
        order: int = 3,
        u_resolution: float = 1e-12,
        construction_points: ArrayLike | None = None,
        random_state: Any = None,
    ) -> None:
        # Callers match on parts of SciPy's messages, so these checks keep those cues.
        if order not in (1, 3, 5):
            raise ValueError(f"`order` must be either 1, 3, or 5. It is {order!r}.")
        if not hasattr(dist, "cdf"):
            raise ValueError(
                f"`cdf` required but not found in this {type(dist).__name__}. "
                "For a density alone, use hinv.NumericalInverse."
            )
        if domain is not None:
            if len(domain) != 2:
                raise ValueError(f"`domain` must be a length 2 tuple, not {domain!r}.")
            if math.isnan(domain[0]) or math.isnan(domain[1]):
                raise ValueError(f"`domain` may hold only non-nan values, but is {domain!r}.")
            if domain[0] >= domain[1]:
                raise _Refusal(f"`domain` has left >= right: {domain!r}. Give the lower end first.")
        self.set_random_state(random_state)
        self._seed = random_state
        self._dist, domain = _within_support(dist, domain)
        try:
            builder = Builder.of(
                self._dist,
                order=order,
                u_resolution=float(u_resolution),
                domain=domain,
                construction_points=construction_points,
                max_intervals=_MAX_INTERVALS,
                follows_the_cdf=True,
                far=True,
            )
            self._generator, built = NumericalInverse._built_by(builder)
        except InversionError as error:
            raise _Refusal(str(error)) from None
        for warning in built.warnings():
            warn(warning)

    @property
    def intervals(self) -> int:
        """The number of intervals in the table."""
        return self._generator.intervals

    @property
    def midpoint_error(self) -> float:
        """The largest u-error at the middle of an interval."""
        with probing():
            halves = (np.mean(self._generator._table.spans(side), axis=0) for side in (0, 1))
            return float(self._errors(np.append(next(halves), 1 - next(halves))).max())

    def _errors(self, u: np.ndarray) -> np.ndarray:
        """SciPy's u-error makes no allowance for atoms or for the spacing of floats."""
        law = self._generator._law or self._generator._reference(self._dist)[0]
        return np.abs(law.tail_anywhere(LOWER, self._generator(u)) - u)

    def __getstate__(self) -> dict[str, Any]:
        """As SciPy's does, a copy starts again from the `random_state` that it was made with."""
        state = {name: value for name, value in vars(self).items() if name != "_source"}
        return state | {"_seed": None if self._seed is np.random else self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_seed": state.get("_source")} | state)
        self.set_random_state(self._seed)

    def set_random_state(self, random_state: Any = None) -> None:
        """Replace the default stream.

        Parameters
        ----------
        random_state : None, int, Generator or RandomState
        """
        self._source = _as_scipy_seeds(random_state)

    def ppf(self, u: ArrayLike) -> Any:
        """Return the quantiles at u.

        Parameters
        ----------
        u : array_like

        Returns
        -------
        float or ndarray
        """
        return _as_numpy(self._generator.ppf(u))

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw random variates.

        Parameters
        ----------
        size : int or tuple of int, optional
        random_state : None, int, Generator or RandomState
            The stream for this call. The default is the object's own.

        Returns
        -------
        float or ndarray
        """
        source = self._source if random_state is None else _as_scipy_seeds(random_state)
        return _as_numpy(self._generator.rvs(size, source))

    def qrvs(self, size: Any = None, d: int | None = None, qmc_engine: Any = None) -> Any:
        """Draw quasi-random variates.

        Parameters
        ----------
        size : int or tuple of int, optional
        d : int, optional
            The dimension of each point. Above 1, it adds a last axis.
        qmc_engine : scipy.stats.qmc.QMCEngine, optional
            The default is a freshly scrambled Halton sequence.

        Returns
        -------
        float or ndarray
        """
        if qmc_engine is None:
            qmc_engine = qmc.Halton(1 if d is None else d)
        elif not isinstance(qmc_engine, qmc.QMCEngine):
            raise ValueError(
                "`qmc_engine` must be an instance of `scipy.stats.qmc.QMCEngine` or `None`."
            )
        elif d not in (None, qmc_engine.d):
            raise ValueError("`d` must be consistent with dimension of `qmc_engine`.")
        # SciPy lays one sequence out along all the axes.
        shape = as_shape(size)
        u = engine_points(qmc_engine, math.prod(shape))
        last = (qmc_engine.d,) if qmc_engine.d > 1 else ()
        return _as_numpy(self._generator(u.reshape(shape + last)))

    def u_error(self, sample_size: int = 100_000) -> UError:
        """Measure the plain error ``|cdf(ppf(u)) - u|`` at a fixed sample of uniforms.

        Parameters
        ----------
        sample_size : int
            1000 or more.

        Returns
        -------
        UError
        """
        if sample_size < _LEAST_SAMPLE:
            raise ValueError(f"`sample_size` must be greater than or equal to {_LEAST_SAMPLE}.")
        with probing():
            errors = self._errors(np.random.default_rng(0).random(int(sample_size)))
        return UError(float(errors.max()), float(errors.mean()))


def _within_support(dist: Any, domain: Any) -> tuple[Any, Any]:
    """To SciPy, `support()` is only the default `domain`, and so makes no atom at its end."""
    if is_scipy(dist) or not hasattr(dist, "support"):
        return dist, domain
    try:
        domain = support_of(dist) if domain is None else domain
    except InversionError as error:
        raise _Refusal(str(error)) from None
    names = ("cdf", "sf", "pdf", "dpdf")
    return _Methods(dist, [name for name in names if hasattr(dist, name)]), domain


class _Methods:
    """Some of an object's methods, without its support."""

    def __init__(self, dist: Any, names: list[str]) -> None:
        self._dist = dist
        self._names = names

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._names:
            raise AttributeError(name)
        return getattr(self._dist, name)


def _as_scipy_seeds(random_state: Any) -> RandomSource:
    if random_state is None or random_state is np.random:
        return np.random.mtrand._rand
    if isinstance(random_state, (int, np.integer)):
        return np.random.RandomState(random_state)
    return as_source(random_state)


def _as_numpy(x: Any) -> Any:
    return np.float64(x) if isinstance(x, float) else x
