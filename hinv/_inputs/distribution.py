"""`hinv.Distribution`: a law described by functions, data or other laws."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _legacy, _pickles
from .._errors import InversionError
from .._frozen import PlainSignature
from .._laws.base import Law
from .._laws.counts.weights import Weighted, refuse_too_many
from .._laws.piecewise import Cells, Piecewise
from .._laws.request import Request
from .._numerics.arguments import Columns
from .._numerics.callbacks import UserFunction
from .._numerics.floats import Floats, Window
from .adapt import name_of
from .arguments import copied, extent, given_functions
from .candidates import Adapter, Candidate, Context, only
from .derived import DerivedForms
from .from_mpmath import mpmath_law
from .from_operations import mixture_candidates
from .from_samples import bandwidth, lines_law, read_sample, smoothed_law, steps_law
from .from_tables import histogram_cells, table_cells
from .functions import DENSITIES, MASSES, law_from_functions


class Distribution(DerivedForms):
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
    __slots__ = ("_adapter", "_call", "_label")
    __signature__ = PlainSignature()
    _adapter: Adapter
    _call: tuple[str, dict[str, Any]]  # the public constructor and its arguments, for pickles
    _label: str

    def __init__(
        self,
        *,
        cdf: UserFunction | None = None,
        sf: UserFunction | None = None,
        pdf: UserFunction | None = None,
        logpdf: UserFunction | None = None,
        dpdf: UserFunction | None = None,
        pmf: UserFunction | None = None,
        logpmf: UserFunction | None = None,
        support: ArrayLike | None = None,
        breakpoints: ArrayLike | None = None,
        censored: bool = False,
    ) -> None:
        functions = given_functions(
            cdf=cdf, sf=sf, pdf=pdf, logpdf=logpdf, dpdf=dpdf, pmf=pmf, logpmf=logpmf
        )
        if not functions.keys() - {"dpdf"}:
            raise InversionError(
                "Distribution needs one of `cdf`, `sf`, `pdf`, `logpdf`, `pmf` and `logpmf`."
            )
        if functions.keys() & MASSES and functions.keys() & {*DENSITIES, "dpdf"}:
            raise InversionError(
                "Distribution takes a density or a mass function, and not both. For a law with "
                "both parts, use Distribution.mixture."
            )
        ends, breaks = extent(support, breakpoints)
        form = functools.partial(law_from_functions, breakpoints=breaks, is_censored=bool(censored))
        self._adapter = only(form, functions, ends)
        self._call = "", functions | {"support": ends, "breakpoints": breaks, "censored": censored}
        named = ", ".join(f"{role}={name_of(function)}" for role, function in functions.items())
        self._label = f"Distribution({named})"

    @classmethod
    def from_samples(
        cls,
        data: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        method: Literal["steps", "linear", "kde"] = "steps",
        support: ArrayLike | None = None,
    ) -> Self:
        """Describe a law by a sample from it.

        Parameters
        ----------
        data : array_like
            The values, in any order. Ties are fine, and masked entries are left out.
        weights : array_like, optional
            The weight of each value, up to a factor.
        method : {"steps", "linear", "kde"}
            "steps" gives only values of the sample, as NumPy's ``inverted_cdf`` quantiles do.
            "linear" also gives what lies between them, as NumPy's default quantiles do. "kde" is a
            Gaussian kernel estimate with Scott's bandwidth.
        support : (float, float), optional
            The data must lie in it. A kernel estimate is reflected at its ends.

        Returns
        -------
        Distribution
        """
        if not (isinstance(method, str) and method in ("steps", "linear", "kde")):
            raise InversionError(f'`method` must be "steps", "linear" or "kde", not {method!r}.')
        ends, _ = extent(support, None)
        sample = read_sample(data, weights, ends, listed=method != "kde")
        adapter = only(steps_law if method == "steps" else lines_law, sample)
        if method == "kde":
            adapter = only(smoothed_law, sample, bandwidth(sample), ends)
        return cls._of(
            "from_samples", f"{sample.counts.sum():.0f} values, {method}", adapter,
            data=copied(data), weights=copied(weights), method=method, support=ends,
        )  # fmt: skip

    @classmethod
    def from_points(
        cls,
        x: ArrayLike,
        pdf: ArrayLike | None = None,
        cdf: ArrayLike | None = None,
        *,
        sf: ArrayLike | None = None,
        interpolation: Literal["linear", "log", "loglog"] = "linear",
        rest: Literal["atom", "rescale"] | None = None,
    ) -> Self:
        """Describe a law by a table of its density, its CDF or its survival function.

        Parameters
        ----------
        x : array_like
            Two or more points in rising or falling order. A repeated point is a jump in a density,
            and an atom in a CDF. Rows with a masked entry are left out.
        pdf : array_like, optional
            The density at each point, up to a factor. It is 0 outside the points.
        cdf : array_like, optional
            The CDF at each point. A first value above 0 is an atom. If the last is above 1, the
            column is a running total, and is divided by it.
        sf : array_like, optional
            Likewise 1 - cdf. If it starts above 1, it is divided by that value.
        interpolation : {"linear", "log", "loglog"}
            What is a line between the points: the column, its log, or its log against log x.
            A cell that has a zero is always linear.
        rest : {"atom", "rescale"}, optional
            What becomes of the probability that a `cdf` or an `sf` leaves over: an atom at the last
            point, or nothing, so that the law is conditioned on the table. The default is an atom
            for up to 0.001, and a refusal for more.

        Returns
        -------
        Distribution
        """
        given = [item for item in (("pdf", pdf), ("cdf", cdf), ("sf", sf)) if item[1] is not None]
        if len(given) != 1:
            raise InversionError("from_points needs either `pdf`, `cdf` or `sf`, and only one.")
        name, column = given[0]
        adapter = only(on_cells, table_cells(x, name, column, interpolation, rest))
        return cls._of(
            "from_points", f"{np.size(x)} points", adapter,
            x=copied(x), interpolation=interpolation, rest=rest, **{name: copied(column)},
        )  # fmt: skip

    @classmethod
    def from_histogram(
        cls, counts: ArrayLike, edges: ArrayLike, *, density: bool | None = None
    ) -> Self:
        """Describe a law that is uniform in each bin, as from ``np.histogram(data)``.

        Parameters
        ----------
        counts : array_like
            The mass of each bin, up to a factor. A masked bin has none.
        edges : array_like
            The edges of the bins, rising or falling, one more than the counts.
        density : bool, optional
            Whether `counts` holds densities, as from ``np.histogram(data, density=True)``. It must
            be given if the bins differ in width and `counts` integrates to 1.

        Returns
        -------
        Distribution
        """
        adapter = only(on_cells, histogram_cells(counts, edges, density))
        return cls._of(
            "from_histogram", f"{np.size(counts)} bins", adapter,
            counts=copied(counts), edges=copied(edges), density=density,
        )  # fmt: skip

    @classmethod
    def from_weights(cls, values: ArrayLike, weights: ArrayLike) -> Self:
        """Describe a discrete law.

        Parameters
        ----------
        values : array_like
            The values, in any order. The weights of a repeated value add up. One may be inf.
        weights : array_like
            The weight of each value, up to a factor. Zeros are allowed.

        Returns
        -------
        Distribution
        """
        refuse_too_many("values", values)
        table = Columns(
            {"values": values, "weights": weights}, least=1, counted="values", may_be_inf="values"
        )
        atoms = table.exact("values")
        masses = table.weights("weights")
        adapter = only(_on_atoms, atoms, masses)
        size = f"{atoms.size} values"
        return cls._of("from_weights", size, adapter, values=atoms, weights=masses)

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
        adapter = functools.partial(mixture_candidates, present, masses[masses > 0])
        size = f"{len(parts)} components"
        return cls._of("mixture", size, adapter, components=parts, weights=copied(weights))

    @classmethod
    def from_mpmath(
        cls,
        *,
        cdf: UserFunction | None = None,
        pdf: UserFunction | None = None,
        support: ArrayLike | None = None,
        breakpoints: ArrayLike | None = None,
    ) -> Self:
        """Describe a law by formulas that float64 evaluates badly.

        Parameters
        ----------
        cdf, pdf : callable, optional
            One or both, as functions of an mpmath number. They are evaluated at raised precision,
            and mpmath's settings are left as they were. A `pdf` alone need not be normalised.
        support, breakpoints : optional
            As for `Distribution`.

        Returns
        -------
        Distribution
        """
        if not (functions := given_functions(cdf=cdf, pdf=pdf)):
            raise InversionError("from_mpmath needs `cdf` or `pdf`.")
        ends, breaks = extent(support, breakpoints)
        return cls._of(
            "from_mpmath", ", ".join(functions), only(mpmath_law, cdf, pdf, ends, breaks),
            support=ends, breakpoints=breaks, **functions,
        )  # fmt: skip

    @classmethod
    def _of(cls, constructor: str, summary: str, adapter: Adapter, /, **arguments: Any) -> Self:
        self = object.__new__(cls)
        self._adapter = adapter
        self._call = (constructor, arguments)
        self._label = f"Distribution.{constructor}({summary})"
        return self

    def _candidates(self, context: Context) -> Iterable[Candidate]:
        return self._adapter(context)

    def __reduce__(self) -> tuple[Any, ...]:
        own, slots = cast(Any, object.__getstate__(self))
        of_subclass = {name: slots[name] for name in slots.keys() - Distribution.__slots__}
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

    def __repr__(self) -> str:
        return self._label


def _on_atoms(values: Floats, weights: Floats, window: Window, _: Request) -> Law:
    return Weighted(values, weights, window)


def on_cells(cells: Cells, window: Window, _: Request) -> Law:
    """Return the law of a table or a histogram."""
    return Piecewise(cells, window)
