"""The calls by which a generator stands in for a frozen SciPy law."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.logs import Logs
from .._analysis.moments import (
    Rebuild,
    expectation,
    kept_statistic,
    raw_moment,
    shortfalls,
    vouched_for,
)
from .._numerics.floats import Floats
from .._sampling import arrays
from .._sampling.one_law import NO_DENSITY
from .._tables.kernels.rows import Ask
from .quantiles import Quantiles


class Summaries(Quantiles):
    """A base of `NumericalInverse`. Its expectations need only the table."""

    __slots__ = ("_logs", "_rebuild", "_statistics")
    _statistics: dict[int, float]
    _logs: Logs
    _rebuild: Rebuild | None

    def _statistic(self, order: int) -> float:
        return kept_statistic(self._statistics, order, self._table, self._rebuild)

    def mean(self) -> float:
        """Return the mean. Like all expectations, it is an integral over the table.

        Returns
        -------
        float
            It is inf, -inf or NaN if there is no mean.

        Warns
        -----
        TailWarning
            If no table gives the result to a share of 1e-6. Past a share of 1e-3, it is NaN.
        """
        return self._statistic(1)

    def std(self) -> float:
        """Return the standard deviation. It warns as `mean` does.

        Returns
        -------
        float
        """
        return self._statistic(2)

    def var(self) -> float:
        """Return the variance. It warns as `mean` does.

        Returns
        -------
        float
        """
        return (deviation := self.std()) * deviation

    def median(self) -> float:
        """Return ``ppf(0.5)``.

        Returns
        -------
        float
        """
        return self.ppf(0.5)

    def moment(self, order: int) -> float:
        """Return the expectation of a power of x. It warns as `mean` does.

        Parameters
        ----------
        order : int
            The power, 0 or more.

        Returns
        -------
        float
        """
        if not (isinstance(order, numbers.Real) and 0 <= order < math.inf and order % 1 == 0):
            raise ValueError(
                f"`order` must be a whole number from 0, not {order!r}. Or use `expect`."
            )
        measure = functools.partial(raw_moment, order=int(order))
        return float(vouched_for(f"moment of order {order}", measure, self._table, self._rebuild))

    def stats(self, moments: str = "mv") -> Any:
        """Return some of the mean, variance, skewness and excess kurtosis, in this order.

        Parameters
        ----------
        moments : str
            The letters of those that are wanted, from "mvsk". Each warns as `mean` does.

        Returns
        -------
        float or tuple of float
        """
        if not (isinstance(moments, str) and moments and set(moments) <= set("mvsk")):
            raise ValueError(f'`moments` must be made of the letters in "mvsk", not {moments!r}.')
        orders = [order for order, letter in enumerate("mvsk", 1) if letter in moments]
        values = tuple(self.var() if order == 2 else self._statistic(order) for order in orders)
        return values if len(values) > 1 else values[0]

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the interval that leaves equal probabilities in both tails.

        Parameters
        ----------
        confidence : array_like
            The probability inside it, from 0 to 1.

        Returns
        -------
        (float, float) or (ndarray, ndarray)
        """
        inside = arrays.as_real("confidence", confidence).astype(np.float64)
        if not ((inside >= 0) & (inside <= 1)).all():
            raise ValueError(
                f"`confidence` must lie from 0 to 1, as 0.95 does, not {confidence!r:.80}."
            )
        return self.ppf((1 - inside) / 2), self.isf((1 - inside) / 2)

    def expect(
        self,
        func: Callable[[Any], ArrayLike] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """Return the expectation of a function. It warns as `mean` does.

        Parameters
        ----------
        func : callable, optional
            A function of x, which may have kinks and jumps. The default is x itself.
        lb, ub : float, optional
            The least and the greatest x to include. Use them for a function that is 0 outside a
            narrow stretch, which could otherwise be missed.
        conditional : bool
            Whether to divide by the probability from `lb` to `ub`.

        Returns
        -------
        float
        """
        low, high = (
            usual if end is None else float(end) for end, usual in ((lb, -math.inf), (ub, math.inf))
        )
        if not low <= high:
            raise ValueError(
                f"`lb` is {lb!r} and `ub` is {ub!r}. Give numbers, the lower one first."
            )
        if not (func is None or callable(func)):
            raise TypeError(f"`func` must be a function of x, not {func!r:.80}.")
        measure = functools.partial(
            expectation, func=func or np.asarray, window=(low, high), conditional=conditional
        )
        value = float(vouched_for("expectation", measure, self._table, self._rebuild))
        return math.nan if not value and self._logs.is_left_out(low, high) else value

    def expected_shortfall(self, level: ArrayLike) -> Any:
        """Return the mean of the quantiles above each level. It warns as `mean` does.

        Where the quantile at the level is an atom, only the part of its mass above the level
        counts. So this can be far more than the mean of x given ``x >= ppf(level)``.

        Parameters
        ----------
        level : array_like
            A probability from 0 to 1, such as 0.995.

        Returns
        -------
        float or ndarray
        """
        if arrays.is_special(level):
            return arrays.map_special(self.expected_shortfall, [level], None)
        levels = arrays.as_real("level", level).astype(np.float64)
        arrays.refuse_outside_unit(levels, "level")
        return arrays.deliver(np.asarray(shortfalls(levels, self._table, self._rebuild)), None)

    @overload
    def cdf(self, x: float) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Floats: ...
    def cdf(self, x: ArrayLike) -> Any:
        """Return the CDF that the table stands for, or beyond the table that of the law.

        Parameters
        ----------
        x : array_like
            A Dask array stays lazy.

        Returns
        -------
        float or ndarray

        Warns
        -----
        TailWarning
            If the result is under `tail_limits` and the law has no formula, as in a loaded copy.
        """
        return self._enter(self._by, Ask.CDF, x, None, None, None, 1, None, None)

    @overload
    def sf(self, x: float) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Floats: ...
    def sf(self, x: ArrayLike) -> Any:
        """Return 1 - cdf(x), with its relative accuracy in the upper tail. It warns as `cdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._enter(self._by, Ask.SF, x, None, None, None, 1, None, None)

    @overload
    def pdf(self, x: float) -> float: ...
    @overload
    def pdf(self, x: ArrayLike) -> Floats: ...
    def pdf(self, x: ArrayLike) -> Any:
        """Return the slope of `cdf`, which leaves out the atoms. It warns as `cdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._enter(self._by, Ask.PDF, x, None, None, None, 1, None, None)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log of the normalised density, given the generator's `domain`.

        It uses the law's own function if there is one, and so holds far beyond the table.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If the law is discrete, and so needs `logpmf`.

        Warns
        -----
        TailWarning
            If x lies beyond the table and there is no such function, as in a loaded copy. The
            result is then NaN.
        """
        if self._logs.is_discrete:
            raise ValueError(NO_DENSITY)
        return self._by.logs("logpdf", x)

    def logcdf(self, x: ArrayLike) -> Any:
        """Return the log of the CDF. It holds and warns as `logpdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._by.logs("logcdf", x)

    def logsf(self, x: ArrayLike) -> Any:
        """Return the log of the survival function. It holds and warns as `logpdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._by.logs("logsf", x)

    def pmf(self, x: ArrayLike) -> Any:
        """Return the probability of each x, which is 0 off the atoms. It warns as `logpdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._by.logs("pmf", x)

    def logpmf(self, x: ArrayLike) -> Any:
        """Return the log of `pmf`. It holds and warns as `logpdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._by.logs("logpmf", x)
