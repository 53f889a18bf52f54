"""`hinv.Distribution`: a law described by functions, data or other laws."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InversionError
from .._laws.floats import EMPTY, Floats
from .._laws.inputs import (
    as_exact_values,
    as_grid,
    as_vector,
    as_weights,
    as_window,
    refuse_entries,
)
from .._laws.law import WHOLE_LINE, Law, MasslessError, Request, Window
from .adapt import Recipe, name_of, to_law
from .from_grid import grid_law
from .from_mixture import mixture_law
from .from_mpmath import mpmath_law
from .from_weights import weights_law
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
    def from_points(
        cls, x: ArrayLike, pdf: ArrayLike | None = None, cdf: ArrayLike | None = None
    ) -> Self:
        """Describe a law by a table of its density or of its CDF, linear between the points.

        Parameters
        ----------
        x : array_like
            Two or more increasing points, evenly spaced or not.
        pdf : array_like, optional
            The density at each point, up to a factor. It is 0 outside the points.
        cdf : array_like, optional
            Instead of `pdf`, the CDF at each point, up to a factor. A first value above 0 is an
            atom at the first point.

        Returns
        -------
        Distribution
        """
        if (pdf is None) == (cdf is None):
            raise InversionError("from_points needs either `pdf` or `cdf`, and not both.")
        grid = as_grid("x", x)
        label = f"Distribution.from_points({grid.size} points)"
        if pdf is not None:
            heights, widths = as_weights("pdf", pdf, grid.size, "points"), np.diff(grid)
            return cls._of(label, _on_grid, grid, heights[:-1] * widths, heights[1:] * widths)
        levels = as_weights("cdf", cdf, grid.size, "points")
        masses = np.diff(levels)
        falling = np.append(False, masses < 0)
        refuse_entries("cdf", as_vector("cdf", cdf), falling, "a CDF must not decrease")
        rising = cls._of(label, _on_grid, grid, masses, masses)
        if levels[0] == 0:
            return rising
        parts = [cls.from_weights(grid[:1], [1]), rising]
        return cls._mixed(label, parts, np.array([levels[0], levels[-1] - levels[0]]))

    @classmethod
    def from_histogram(cls, counts: ArrayLike, edges: ArrayLike) -> Self:
        """Describe a law that is uniform in each bin, as from ``np.histogram(data)``.

        Parameters
        ----------
        counts : array_like
            The mass of each bin, up to a factor. These are counts, not densities.
        edges : array_like
            The increasing edges of the bins, one more than the counts.

        Returns
        -------
        Distribution
        """
        grid = as_grid("edges", edges)
        masses = as_weights("counts", counts, grid.size - 1, f"bins ({grid.size} edges)")
        label = f"Distribution.from_histogram({masses.size} bins)"
        return cls._of(label, _on_grid, grid, masses, masses)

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
        atoms = as_exact_values("values", values)
        masses = as_weights("weights", weights, atoms.size, "values")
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
        masses = as_weights("weights", weights, len(parts), "components")
        return cls._mixed(f"Distribution.mixture({len(parts)} components)", parts, masses)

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

    @classmethod
    def _mixed(cls, label: str, parts: list[Any], weights: Floats) -> Self:
        present = {i: part for i, part in enumerate(parts) if weights[i] > 0}
        return cls._of(label, _mix, present, weights[weights > 0])

    def _law(self, window: Window, request: Request) -> Law:
        return self._build(window, request)

    def _components(self) -> Iterable[Any]:
        return self._build.args[0].values() if self._build.func is _mix else ()

    def __repr__(self) -> str:
        return self._label


def _given(**functions: Formula | None) -> dict[str, Formula]:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise InversionError(
                f"`{name}` must be a function, not a {type(function).__name__}. "
                "For a table of values, use Distribution.from_points."
            )
    return {name: function for name, function in functions.items() if function is not None}


def _extent(support: ArrayLike | None, breakpoints: ArrayLike | None) -> tuple[Window, Floats]:
    return (
        WHOLE_LINE if support is None else as_window("support", support),
        EMPTY if breakpoints is None else np.unique(as_vector("breakpoints", breakpoints)),
    )


def _on_grid(edges: Floats, left: Floats, right: Floats, window: Window, _: Request) -> Law:
    return grid_law(edges, left, right, window)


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
