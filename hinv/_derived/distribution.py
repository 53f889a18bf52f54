"""`Distribution`, which adds laws from laws and other descriptions to the core's forms."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _legacy, _pickles
from .._errors import InversionError
from .._frozen import PlainSignature
from .._inputs.adapt import name_of, standard_form
from .._inputs.arguments import copied, extent, given_functions
from .._inputs.candidates import Adapter, only
from .._inputs.description import Description
from .._inputs.from_samples import Sample
from .._numerics.arguments import Columns
from .._numerics.callbacks import UserFunction
from .._numerics.floats import LOWER, UPPER, Floats, Window
from . import operations
from .censoring import censored_law
from .fourier.characteristic import characteristic_law
from .hazard import hazard_law
from .kde import bandwidth, smoothed_law
from .percentiles import percentile_law, read_percentiles
from .quantile import quantile_law


class Distribution(Description):
    """A one-dimensional law, described for `NumericalInverse`.

    Give any of the functions. Each may take arrays or only single floats. If there is a `cdf` or
    an `sf`, it defines the law, and a density speeds up the fit and is checked against it.
    Otherwise the density is integrated or the masses are summed, and they need not be normalised.

    Parameters
    ----------
    cdf, sf : callable, optional
        P(X <= x) and P(X > x). With both, each tail keeps its relative accuracy.
    pdf, logpdf, dpdf : callable, optional
        The density, its log, and its derivative.
    pmf, logpmf : callable, optional
        The mass of each integer in `support`, and its log. They may take only Python integers.
    support : (float, float), optional
        The functions are never called outside it. The default is the whole line.
    breakpoints : array_like, optional
        Places that a search could miss: narrow modes, jumps, kinks and poles.
    censored : bool
        Whether the mass may fall short of 1, as in a cure model. The rest is then an atom at the
        upper end of `support`, which may be inf. A density or masses are not normalised.

    Examples
    --------
    >>> import hinv
    >>> law = hinv.Distribution(pdf=lambda x: 1 + x * x, support=(-1, 1))
    >>> round(hinv.NumericalInverse(law).cdf(0.5), 9)
    0.703125
    """

    __module__ = "hinv"
    __slots__ = ()
    __signature__ = PlainSignature()
    _censored = staticmethod(censored_law)

    @staticmethod
    def _smoothed(sample: Sample, support: Window) -> Adapter:
        return only(smoothed_law, sample, bandwidth(sample), support)

    @classmethod
    def mixture(cls, components: Iterable[Any], weights: ArrayLike) -> Self:
        """Describe a mixture.

        Parameters
        ----------
        components : iterable
            Laws in any form that `NumericalInverse` takes, discrete or continuous. Each is
            normalised before it is weighted.
        weights : array_like
            The weight of each component, up to a factor.

        Returns
        -------
        Distribution
        """
        parts = list(components)
        table = Columns({"index": range(len(parts)), "weights": weights}, counted="components")
        masses = table.weights("weights")
        present = {int(index): parts[int(index)] for index in table["index"][masses > 0]}
        adapter = functools.partial(operations.mixture_candidates, present, masses[masses > 0])
        size = f"{len(parts)} components"
        return cls._of("mixture", size, adapter, components=parts, weights=copied(weights))

    @classmethod
    def from_quantile(cls, ppf: UserFunction, *, isf: UserFunction | None = None) -> Self:
        """Describe a law by its quantile function.

        Parameters
        ----------
        ppf : callable
            The quantile at each u between 0 and 1. It must never fall. A flat stretch is an atom,
            and a jump is a gap.
        isf : callable, optional
            The quantile at 1 - v, as a function of v. With it, the upper tail goes as far as the
            lower one.

        Returns
        -------
        Distribution
        """
        given_functions(ppf=_required("ppf", ppf), isf=isf)
        return cls._of(
            "from_quantile", name_of(ppf), only(quantile_law, ppf, isf), ppf=ppf, isf=isf
        )

    @classmethod
    def from_percentiles(
        cls, levels: ArrayLike, values: ArrayLike, *, support: ArrayLike | None = None
    ) -> Self:
        """Describe a law by a few of its quantiles, such as an expert's or a forecast's.

        The points' normal scores are joined by a smooth, monotone curve, which goes on straight
        beyond them. So the percentiles of a normal law give that law. With one finite end of the
        support, the curve is in the log of the distance from it, and with two in the logit.

        Parameters
        ----------
        levels : array_like
            Two or more probabilities, such as 0.1, 0.5 and 0.9. A level of 0 or 1 sets an end.
        values : array_like
            The quantile at each. A value that is repeated, or lies on an end, becomes an atom.
        support : (float, float), optional
            The ends of the law. The default is the whole line.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import hinv
        >>> cost = hinv.Distribution.from_percentiles([0.1, 0.5, 0.9], [12, 20, 41])
        >>> round(hinv.NumericalInverse(cost).ppf(0.9), 6)
        41.0
        """
        ends, _ = extent(support, None)
        adapter = only(percentile_law, read_percentiles(levels, values, ends))
        return cls._of(
            "from_percentiles", f"{np.size(levels)} points", adapter,
            levels=copied(levels), values=copied(values), support=ends,
        )  # fmt: skip

    @classmethod
    def from_hazard(
        cls,
        hazard: UserFunction | None = None,
        *,
        cumulative: UserFunction | None = None,
        support: ArrayLike | None = (0, math.inf),
        breakpoints: ArrayLike | None = None,
    ) -> Self:
        """Describe a lifetime by its hazard rate, or by the integral of that.

        If the integral has a finite total, those who never fail are an atom at the upper end of
        `support`, which may be inf.

        Parameters
        ----------
        hazard : callable, optional
            The rate of failure at each time, among those who have survived to it.
        cumulative : callable, optional
            Its integral. If both are given, this one defines the law and is checked against the
            other.
        support : (float, float), optional
            The lifetime is conditioned on survival to the lower end.
        breakpoints : array_like, optional
            Places that a search could miss: narrow peaks, steps and poles.

        Returns
        -------
        Distribution
        """
        if not (functions := given_functions(hazard=hazard, cumulative=cumulative)):
            raise InversionError("from_hazard needs `hazard` or `cumulative`.")
        ends, breaks = extent((0, math.inf) if support is None else support, breakpoints)
        return cls._of(
            "from_hazard", name_of(cumulative or hazard),
            only(hazard_law, hazard, cumulative, ends, breaks),
            support=ends, breakpoints=breaks, **functions,
        )  # fmt: skip

    @classmethod
    def from_characteristic(
        cls,
        cf: UserFunction,
        *,
        support: ArrayLike | None = None,
        breakpoints: ArrayLike | None = None,
    ) -> Self:
        """Describe a law by its characteristic function.

        Parameters
        ----------
        cf : callable
            The mean of exp(1j * t * X), as a function of a real t. It is only asked for t > 0.
        support : (float, float), optional
            Ends beyond which the law has no mass. They do not cut it, as a `domain` does.
        breakpoints : array_like, optional
            The jumps, kinks and poles of the density. One is found without help. If there are
            several, list all that are not ends of `support`.

        Returns
        -------
        Distribution
        """
        given_functions(cf=_required("cf", cf))
        ends, breaks = extent(support, breakpoints)
        return cls._of(
            "from_characteristic", name_of(cf), only(characteristic_law, cf, ends, breaks),
            cf=cf, support=ends, breakpoints=breaks,
        )  # fmt: skip

    @classmethod
    def transform(
        cls, law: Any, function: UserFunction, *, breakpoints: ArrayLike | None = None
    ) -> Self:
        """Describe the law of ``function(X)``.

        Parameters
        ----------
        law : object
            The law of X, in any form that `NumericalInverse` takes.
        function : callable
            It may rise, fall and jump, any number of times. A flat stretch makes an atom.
        breakpoints : array_like, optional
            Values of X at which the function has a turn so narrow that a search could miss it.

        Returns
        -------
        Distribution
        """
        if callable(law) and hasattr(function, "cdf") and not callable(function):
            raise InversionError(
                "`transform` takes the law first, and then the function. Swap them."
            )
        given_functions(function=_required("function", function))
        _, breaks = extent(None, breakpoints)
        return cls._of(
            "transform", f"{name_of(law)}, {name_of(function)}",
            operations.transform(law, function, breaks),
            law=law, function=function, breakpoints=breaks,
        )  # fmt: skip

    @classmethod
    def minimum(cls, components: Iterable[Any]) -> Self:
        """Describe the least of independent variables, such as the first of several failures.

        Parameters
        ----------
        components : iterable
            Their laws, in any form that `NumericalInverse` takes.

        Returns
        -------
        Distribution
        """
        parts = listed_laws(components)
        adapter = operations.extreme(parts, LOWER)
        return cls._of("minimum", f"{len(parts)} components", adapter, components=parts)

    @classmethod
    def maximum(cls, components: Iterable[Any]) -> Self:
        """Describe the greatest of independent variables, such as the last of several failures.

        Parameters
        ----------
        components : iterable
            Their laws, in any form that `NumericalInverse` takes.

        Returns
        -------
        Distribution
        """
        parts = listed_laws(components)
        adapter = operations.extreme(parts, UPPER)
        return cls._of("maximum", f"{len(parts)} components", adapter, components=parts)

    @classmethod
    def sum(cls, components: Iterable[Any], weights: ArrayLike | None = None) -> Self:
        """Describe a weighted sum of independent variables.

        Parameters
        ----------
        components : iterable
            Their laws, in any form that `NumericalInverse` takes. A law that is listed twice stands
            for two independent variables.
        weights : array_like, optional
            The factor on each variable, of either sign. The default is 1.

        Returns
        -------
        Distribution
        """
        parts = listed_laws(components)
        factors = _one_for_each("weights", weights, len(parts))
        adapter = operations.weighted_sum(parts, factors, standard_form)
        return cls._of(
            "sum", f"{len(parts)} components", adapter, components=parts, weights=factors
        )

    @classmethod
    def product(cls, components: Iterable[Any], powers: ArrayLike | None = None) -> Self:
        """Describe a product or a ratio of independent variables of any sign.

        Parameters
        ----------
        components : iterable
            Their laws, as for `sum`.
        powers : array_like, optional
            The power of each variable, where -1 divides. The default is 1. A variable that can be
            negative needs a whole power, and one with an atom at 0 a positive one.

        Returns
        -------
        Distribution
        """
        parts = listed_laws(components)
        exponents = _one_for_each("powers", powers, len(parts))
        adapter = operations.product(parts, exponents)
        return cls._of(
            "product", f"{len(parts)} components", adapter, components=parts, powers=exponents
        )

    @classmethod
    def compound(cls, count: Any, severity: Any) -> Self:
        """Describe the sum of a random number of independent claims.

        Parameters
        ----------
        count : object
            The law of the number of claims, on 0, 1, 2, ... With no claim, the sum is 0.
        severity : object
            The law of one claim. Both may have any form that `NumericalInverse` takes.

        Returns
        -------
        Distribution
        """
        return cls._of(
            "compound", f"{name_of(count)}, {name_of(severity)}",
            operations.compound(count, severity), count=count, severity=severity,
        )  # fmt: skip

    def __reduce__(self) -> tuple[Any, ...]:
        own, slots = cast(Any, object.__getstate__(self))
        of_subclass = {name: slots[name] for name in slots.keys() - Description.__slots__}
        state = dict(zip(("constructor", "arguments"), self._call, strict=True))
        return *_pickles.reduce(type(self), state), (own, of_subclass)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        name = state["constructor"]
        self = object.__new__(cls)
        make = (
            _legacy.description
            if name == "_from_stored"
            else getattr(Distribution, name, Distribution)
        )
        made = make(**state["arguments"])
        self._adapter = made._adapter
        self._call = made._call
        self._label = made._label
        return self

    def __setstate__(self, state: tuple[dict[str, Any] | None, dict[str, Any]]) -> None:
        for name, value in _legacy.slots_of_a_description((state[0] or {}) | state[1]).items():
            setattr(self, name, value)


def _one_for_each(name: str, given: ArrayLike | None, count: int) -> Floats:
    """The default is 1, and a masked entry counts as 0."""
    columns = {"index": range(count), name: np.ones(count) if given is None else given}
    table = Columns(columns, least=1, counted="components")
    numbers = np.zeros(count)
    numbers[table["index"].astype(int)] = table[name]
    return numbers


def _required(name: str, function: UserFunction | None) -> UserFunction:
    if function is None:
        raise InversionError(f"`{name}` must be a function, not None.")
    return function


def listed_laws(components: Any) -> list[Any]:
    """Return one or more laws as a list."""
    if isinstance(components, (str, dict)) or not hasattr(components, "__iter__"):
        raise InversionError(
            f"`components` must be a list of laws, not {type(components).__name__}. For n copies "
            "of one law, write [law] * n."
        )
    if not (laws := list(components)):
        raise InversionError("`components` is empty. Give one law at least.")
    return laws
