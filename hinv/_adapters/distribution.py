"""`hinv.Distribution`: a law described by functions, data or other laws."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .._compose.mixture import mixture_law
from .._discrete.weights import refuse_too_many, weights_law
from .._errors import InversionError
from .._frozen import PlainSignature
from .._laws.floats import EMPTY, Floats
from .._laws.inputs import Columns, as_vector, as_window
from .._laws.law import WHOLE_LINE, Doubt, Law, MasslessError, Request, Window
from .adapt import Recipe, name_of, to_law
from .from_grid import Cells, grid_law
from .from_mpmath import mpmath_law
from .from_samples import bandwidth, lines_law, read_sample, smoothed_law, steps_law
from .from_tables import histogram_cells, table_cells
from .functions import law_from_functions

Formula = Callable[[Any], Any]


class Distribution(Recipe):
    """A one-dimensional law, described for `NumericalInverse`.

    Give any of the functions. Each may take arrays or only single floats. If there is a `cdf` or
    an `sf`, it defines the law, and a density speeds up the fit and is checked against it.
    Otherwise the density is integrated, and need not be normalised.

    Parameters
    ----------
    cdf, sf : callable, optional
        P(X <= x) and P(X > x). With both, each tail keeps its relative accuracy.
    pdf, logpdf, dpdf : callable, optional
        The density, its log, and its derivative.
    support : (float, float), optional
        The functions are never called outside it. The default is the whole line.
    breakpoints : array_like, optional
        Places that a search could miss: narrow modes, jumps, kinks and poles.

    Examples
    --------
    >>> import hinv
    >>> law = hinv.Distribution(pdf=lambda x: 1 + x * x, support=(-1, 1))
    >>> round(hinv.NumericalInverse(law).cdf(0.5), 9)
    0.703125
    """

    __module__ = "hinv"
    __slots__ = ("_build", "_label")
    __signature__ = PlainSignature()
    _build: functools.partial[Law]

    def __init__(
        self,
        *,
        cdf: Formula | None = None,
        sf: Formula | None = None,
        pdf: Formula | None = None,
        logpdf: Formula | None = None,
        dpdf: Formula | None = None,
        support: ArrayLike | None = None,
        breakpoints: ArrayLike | None = None,
    ) -> None:
        functions = _given(cdf=cdf, sf=sf, pdf=pdf, logpdf=logpdf, dpdf=dpdf)
        if not functions.keys() - {"dpdf"}:
            raise InversionError("Distribution needs one of `cdf`, `sf`, `pdf` and `logpdf`.")
        ends, marks = _extent(support, breakpoints)
        self._build = functools.partial(law_from_functions, functions, ends, breakpoints=marks)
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
        ends, _ = _extent(support, None)
        sample = read_sample(data, weights, ends, listed=method != "kde")
        label = f"Distribution.from_samples({sample.counts.sum():.0f} values, {method})"
        if method == "kde":
            return cls._of(label, smoothed_law, sample, bandwidth(sample), ends)
        return cls._of(label, steps_law if method == "steps" else lines_law, sample)

    @classmethod
    def from_points(
        cls,
        x: ArrayLike,
        pdf: ArrayLike | None = None,
        cdf: ArrayLike | None = None,
        *,
        sf: ArrayLike | None = None,
        interpolation: Literal["linear", "log", "loglog"] = "linear",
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
            The CDF at each point, up to a factor. A first value above 0 is an atom. If the last
            is clearly under 1, the set-up gives a `LawWarning`.
        sf : array_like, optional
            Likewise 1 - cdf. If it starts above 1, it is divided by that value.
        interpolation : {"linear", "log", "loglog"}
            What is a line between the points: the column, its log, or its log against log x.
            A cell that has a zero is always linear.

        Returns
        -------
        Distribution
        """
        given = [item for item in (("pdf", pdf), ("cdf", cdf), ("sf", sf)) if item[1] is not None]
        if len(given) != 1:
            raise InversionError("from_points needs either `pdf`, `cdf` or `sf`, and only one.")
        cells, doubt = table_cells(x, *given[0], interpolation)
        return cls._of(f"Distribution.from_points({np.size(x)} points)", _on_grid, cells, doubt)

    @classmethod
    def from_histogram(cls, counts: ArrayLike, edges: ArrayLike, *, density: bool = False) -> Self:
        """Describe a law that is uniform in each bin, as from ``np.histogram(data)``.

        Parameters
        ----------
        counts : array_like
            The mass of each bin, up to a factor. A masked bin has none.
        edges : array_like
            The increasing edges of the bins, one more than the counts.
        density : bool
            Whether `counts` holds densities, as from ``np.histogram(data, density=True)``.

        Returns
        -------
        Distribution
        """
        cells = histogram_cells(counts, edges, density)
        label = f"Distribution.from_histogram({np.size(counts)} bins)"
        return cls._of(label, _on_grid, cells, None)

    @classmethod
    def from_weights(cls, values: ArrayLike, weights: ArrayLike) -> Self:
        """Describe a discrete law.

        Parameters
        ----------
        values : array_like
            The values, in any order. The weights of a repeated value add up.
        weights : array_like
            The weight of each value, up to a factor. Zeros are allowed.

        Returns
        -------
        Distribution
        """
        refuse_too_many("values", values)
        table = Columns({"values": values, "weights": weights}, least=1, counted="values")
        atoms, masses = table.exact("values"), table.weights("weights")
        return cls._of(f"Distribution.from_weights({atoms.size} values)", _on_atoms, atoms, masses)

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
        label = f"Distribution.mixture({len(parts)} components)"
        return cls._of(label, _mix, present, masses[masses > 0])

    @classmethod
    def from_mpmath(
        cls,
        *,
        cdf: Formula | None = None,
        pdf: Formula | None = None,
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
        if not (functions := _given(cdf=cdf, pdf=pdf)):
            raise InversionError("from_mpmath needs `cdf` or `pdf`.")
        label = f"Distribution.from_mpmath({', '.join(functions)})"
        return cls._of(label, mpmath_law, cdf, pdf, *_extent(support, breakpoints))

    @classmethod
    def _of(cls, label: str, adapter: Callable[..., Law], *arguments: Any) -> Self:
        self = object.__new__(cls)
        self._build, self._label = functools.partial(adapter, *arguments), label
        return self

    def _as_law(self, window: Window, request: Request) -> Law:
        return self._build(window, request)

    def _components(self) -> Iterable[Any]:
        return self._build.args[0].values() if self._build.func is _mix else ()

    def __repr__(self) -> str:
        return self._label


def _given(**functions: Formula | None) -> dict[str, Formula]:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise InversionError(
                f"`{name}` must be a function, not {type(function).__name__}. "
                "For a table of values, use Distribution.from_points."
            )
    return {name: function for name, function in functions.items() if function is not None}


def _extent(support: ArrayLike | None, breakpoints: ArrayLike | None) -> tuple[Window, Floats]:
    return (
        WHOLE_LINE if support is None else as_window("support", support),
        EMPTY if breakpoints is None else np.unique(as_vector("breakpoints", breakpoints)),
    )


def _on_grid(cells: Cells, doubt: Doubt | None, window: Window, _: Request) -> Law:
    return replace(grid_law(cells, window), doubt=doubt)


def _on_atoms(values: Floats, weights: Floats, window: Window, _: Request) -> Law:
    return weights_law(values, weights, window)


def _mix(parts: dict[int, Any], weights: Floats, window: Window, request: Request) -> Law:
    def component(index: int, within: Window) -> Law:
        try:
            return to_law(parts[index], within, request)
        except InversionError as error:
            if not isinstance(error, MasslessError) or within == WHOLE_LINE:
                error.args = (f"In the mixture's component at index {index}: {error}",)
            raise

    return mixture_law(
        [functools.partial(component, index) for index in parts], weights, window, request
    )
