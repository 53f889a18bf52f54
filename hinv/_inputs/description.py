"""A law as the user describes it by functions or by data."""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InversionError
from .._laws.base import Law
from .._laws.counts.weights import Weighted
from .._laws.piecewise import Cells, Piecewise
from .._laws.request import Request
from .._numerics.arguments import Columns
from .._numerics.callbacks import UserFunction
from .._numerics.floats import Floats, Window
from .adapt import name_of
from .arguments import copied, extent, given_functions, refuse_too_many
from .candidates import Adaptable, Adapter, Candidate, Context, only
from .from_mpmath import mpmath_law
from .from_samples import Sample, lines_law, read_sample, steps_law
from .from_tables import histogram_cells, table_cells
from .functions import DENSITIES, MASSES, law_from_functions


class Description(Adaptable):
    """The forms of `Distribution` that the core can read: functions and data."""

    __slots__ = ("_adapter", "_call", "_label")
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
        form = functools.partial(
            self._censored if censored else law_from_functions, breakpoints=breaks
        )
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
            adapter = cls._smoothed(sample, ends)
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

    @staticmethod
    @abc.abstractmethod
    def _censored(*arguments: Any, **named: Any) -> Law:
        """Do what `law_from_functions` does, with the missing mass as an atom at the end."""

    @staticmethod
    @abc.abstractmethod
    def _smoothed(sample: Sample, support: Window) -> Adapter:
        """Return the adapter of a kernel estimate."""

    @classmethod
    def _of(cls, constructor: str, summary: str, adapter: Adapter, /, **arguments: Any) -> Self:
        self = object.__new__(cls)
        self._adapter = adapter
        self._call = (constructor, arguments)
        self._label = f"Distribution.{constructor}({summary})"
        return self

    def _candidates(self, context: Context) -> Iterable[Candidate]:
        return self._adapter(context)

    def __repr__(self) -> str:
        return self._label


def _on_atoms(values: Floats, weights: Floats, window: Window, _: Request) -> Law:
    return Weighted(values, weights, window)


def on_cells(cells: Cells, window: Window, _: Request) -> Law:
    """Return the law of a table or a histogram."""
    return Piecewise(cells, window)
