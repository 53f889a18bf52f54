"""The calls by which a generator stands in for a frozen SciPy law."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._evaluate import arrays
from .._laws.law import LOWER, UPPER
from .._laws.probing import probing
from .._sampler import Sampler
from .._table.rows import Floats
from .logs import Logs
from .moments import expectation, raw_moment, shape_statistics


class Summaries(Sampler):
    """A base of `NumericalInverse`. Its expectations need only the table."""

    __slots__ = ("_logs",)
    _logs: Logs

    def _statistics(self, *orders: int) -> list[float]:
        with np.errstate(all="ignore"):
            found = shape_statistics(self._table, list(orders))
        return [float(found[order]) for order in orders]

    def mean(self) -> float:
        """Return the mean. Like all expectations, it is an integral over the table.

        Returns
        -------
        float

        Warns
        -----
        TailWarning
            If the result may be off by more than a share of 1e-6, or may not exist.
        """
        return self._statistics(1)[0]

    def std(self) -> float:
        """Return the standard deviation. It warns as `mean` does.

        Returns
        -------
        float
        """
        return self._statistics(2)[0]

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
        with np.errstate(all="ignore"):
            return raw_moment(self._table, int(order))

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
        found = zip(orders, self._statistics(*orders), strict=True)
        values = tuple(value * value if order == 2 else value for order, value in found)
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
        with np.errstate(all="ignore"):
            return expectation(
                self._table, func or np.asarray, (low, high), conditional=conditional
            )

    def _by(self, name: str, x: Any, *leading: int) -> Any:
        if arrays.is_special(x):
            return arrays.map_special(
                functools.partial(_by_logs, self._logs, name, leading), [x], None
            )
        return _by_logs(self._logs, name, leading, x)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log of the normalised density, given the generator's `domain`.

        It uses the law's own function if there is one, and so holds far beyond the table.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Warns
        -----
        TailWarning
            If x lies beyond the table and there is no such function, as in a loaded copy.
        """
        return self._by("logpdf", x)

    def logcdf(self, x: ArrayLike) -> Any:
        """Return the log of the CDF. It holds and warns as `logpdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._by("log_tail", x, LOWER)

    def logsf(self, x: ArrayLike) -> Any:
        """Return the log of the survival function. It holds and warns as `logpdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._by("log_tail", x, UPPER)

    def pmf(self, x: ArrayLike) -> Any:
        """Return the probability of each x, which is 0 off the atoms. It warns as `logpdf` does.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return self._by("pmf", x)


def _by_logs(logs: Logs, name: str, leading: tuple[int, ...], values: Any) -> Any:
    x: Floats = arrays.as_real("x", values).astype(np.float64)
    with probing():
        return arrays.deliver(getattr(logs, name)(*leading, x.ravel()).reshape(x.shape), None)
