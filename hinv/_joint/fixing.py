"""The marginals and the copula that are left once some columns of a joint law are held fixed."""

import functools
import numbers
from typing import Any, NoReturn

import numpy as np

from .._api.generator import NumericalInverse
from .._derived.distribution import Distribution
from .._many.tables.batch_table import CellShape
from .._numerics.accuracy import DEEPEST
from .._numerics.floats import LOWER, UPPER
from .._sampling.arrays import as_real
from .bivariate.sections import BivariateDensity
from .bivariate.strips import quantiles_at
from .copulas.copula import Copula
from .copulas.held import holding
from .given import AfterHeld, Given
from .grid_data import grid_of
from .grid_parts import OnSections
from .grids import Grid, section_of
from .mixtures.table import Mixture
from .parts import Marginal, Part, Place
from .pipeline import Pipeline
from .sections import Sections

Fixed = dict[int, float]


def as_fixed(given: Any, width: int) -> Fixed:
    """Check the user's argument, and return it with the columns counted from 0 and in order."""
    if not hasattr(given, "items"):
        raise TypeError(
            f"`conditional` takes a dictionary such as {{0: 1.5}}, from the numbers of columns to "
            f"their values, not {given!r:.80}."
        )
    fixed: Fixed = {}
    for column, value in given.items():
        is_whole = isinstance(column, numbers.Integral) and not isinstance(column, bool)
        if not (is_whole and -width <= column < width):
            raise ValueError(f"There is no column {column!r}. They count from 0 to {width - 1}.")
        if (k := int(column) % width) in fixed:
            raise ValueError(f"Column {k} is given twice, also as {k - width}.")
        number = as_real(f"the value of column {column}", value)
        if number.size != 1 or not np.isfinite(number).all():
            raise ValueError(f"Column {column} needs one finite number, not {value!r:.80}.")
        fixed[k] = float(number.item())

    if len(fixed) == width:
        raise ValueError(f"All {width} columns are fixed, and no law is left. Leave one free.")
    return dict(sorted(fixed.items()))


@np.errstate(all="ignore")
def rest_of(joint: Any, fixed: Fixed, first: int = 0) -> Any:
    """Return the joint law of the other columns, if there are any. Errors count from `first`."""
    if not fixed:
        return joint
    pipeline = joint._table
    if pipeline.function is not None:
        raise ValueError(
            f"Column {first + min(fixed)} cannot be fixed: that needs the copula undone, and yours "
            "is a function that only goes forward. Use one of hinv's copulas."
        )

    marginals = []
    start = 0
    for marginal, part in zip(joint.marginals, pipeline.parts, strict=True):
        block = _Block(marginal, part, start, fixed, first)
        if pipeline.copula:
            block.refuse_unless_leading()
        marginals += block.rest(joint._law)
        start += part.width
    if not marginals:
        return None

    independent = type(joint)(marginals)
    if pipeline.copula is None:
        return independent
    return type(joint)(marginals, _held_copula(pipeline, independent, fixed, first))


def _held_copula(pipeline: Pipeline, independent: Any, fixed: Fixed, first: int) -> Copula:
    assert pipeline.copula
    for part in pipeline.parts:
        part.refuse_if_impossible("conditional")
    columns = list(fixed)
    point = np.empty(pipeline.width)
    point[columns] = list(fixed.values())
    # The free columns have no say in the fixed ones' probabilities, but must have sound values.
    free = [k for k in range(point.size) if k not in fixed]
    point[free] = independent(np.full(len(free), 0.5))
    p = pipeline.marginal_probabilities(point)[columns]

    copula = holding(pipeline.copula, pipeline.width, columns, p)
    if not (copula.is_in_reach and p.all()):
        values = {first + k: value for k, value in fixed.items()}
        raise ValueError(
            f"The columns cannot be fixed at {values}: one lies on an end of its support, or is so "
            f"unlikely that its tail probability is under {DEEPEST:g}. The copula has no law there."
        )
    return copula


class _Block:
    """One marginal of a joint law, which starts at the column `start`."""

    def __init__(self, marginal: Any, part: Part, start: int, fixed: Fixed, first: int) -> None:
        self._marginal = marginal
        self._part = part
        self._start = start
        self._first = first + start
        self._earlier = {k: value for k, value in fixed.items() if k < start}
        self._own = {k - start: x for k, x in fixed.items() if 0 <= k - start < part.width}

    def refuse_unless_leading(self) -> None:
        """A copula gives one probability to each column, in the block's own order."""
        if not self._own:
            return
        if (last := max(self._own)) >= len(self._own):
            self._refuse_order(last, "under a copula, a block's columns have a fixed order")
        if self._part.has_atoms and (self._part.width > 1 or self._is_on_an_atom()):
            raise ValueError(
                f"Column {self._first} cannot be fixed: it has atoms, and under a copula an atom "
                "stands for a whole stretch of probabilities. Draw, and keep the points on it."
            )

    def _is_on_an_atom(self) -> bool:
        return not isinstance(self._part, Marginal) or self._marginal.pmf(self._own[0]) > 0

    def rest(self, density: BivariateDensity | None) -> list[Any]:
        """Return the marginal that is left of it, if one is."""
        marginal = self._marginal
        if not self._own:
            return [self._after_earlier(density)]
        if isinstance(self._part, Pipeline):
            return [rest] if (rest := rest_of(marginal, self._own, self._first)) else []
        if len(self._own) == self._part.width:
            self._refuse_if_impossible()
            return []

        rest = self._of_grid() if isinstance(marginal, Grid) else self._of_mixture()
        return [rest or self._refuse_values()]

    def _after_earlier(self, density: BivariateDensity | None) -> Any:
        marginal = self._marginal
        if isinstance(marginal, Sections) and self._start - 1 in self._earlier:
            return _section(marginal, density, self._earlier[self._start - 1])
        if not (isinstance(self._part, Given) and self._earlier):
            return marginal

        held = self._part.held
        places = [k for k in range(self._start + len(held)) if k not in held]
        column = marginal.column if held else marginal
        return AfterHeld(column, held | {places[k]: x for k, x in self._earlier.items()})

    def _refuse_if_impossible(self) -> None:
        if isinstance(self._part, (Given, OnSections)) and len(self._earlier) < self._start:
            self._refuse_order(0, "its law depends on the columns before it")
        point = np.zeros((self._start + self._part.width, 1))
        point[list(self._earlier), 0] = list(self._earlier.values())
        point[self._start :, 0] = list(self._own.values())
        if not self._part.log_density(point, self._start, Place(0, [0]))[0] > -np.inf:
            self._refuse_values()

    def _refuse_order(self, own: int, reason: str) -> NoReturn:
        raise ValueError(
            f"Column {self._first + own} cannot be fixed while an earlier one is free: {reason}. "
            "Fix those too, or weigh draws by `logpdf`."
        )

    def _refuse_values(self) -> NoReturn:
        values = {self._first + k: value for k, value in self._own.items()}
        raise ValueError(
            f"The columns cannot be fixed at {values}: that is outside the support, or the law "
            "has no density or mass there that floats can hold."
        )

    def _of_mixture(self) -> Mixture | None:
        free = [k for k in range(self._part.width) if k not in self._own]
        return self._marginal.of_columns([*self._own, *free]).given(np.array([*self._own.values()]))

    def _of_grid(self) -> Grid | None:
        grid = self._marginal
        weights = grid.weights
        for k, value in reversed(self._own.items()):
            if not grid.axes[k][0] <= value <= grid.axes[k][-1]:
                return None
            weights = section_of(grid.shape, grid.axes[k], np.moveaxis(weights, k, 0), value)
        axes = [axis for k, axis in enumerate(grid.axes) if k not in self._own]
        return grid_of(CellShape(grid.shape), axes, weights) if weights.any() else None


def _section(table: Sections, density: BivariateDensity | None, x: float) -> NumericalInverse:
    """Return the law of y at one x: from the density, or in a copy from the table."""
    quantiles = functools.partial(quantiles_at, table, x)
    if density is None:
        law = Distribution.from_quantile(
            lambda u: np.where(
                u <= 0.5, quantiles(LOWER, u.clip(max=0.5)), quantiles(UPPER, (1 - u).clip(max=0.5))
            )
        )
        return NumericalInverse(law, u_resolution=table.u_resolution)

    law = Distribution(
        logpdf=lambda y: density.logs(np.full(y.shape, x), y),
        support=density.y_support(np.array([x]))[:, 0],
    )
    hints = quantiles(LOWER, np.linspace(0.02, 0.5, 9))
    return NumericalInverse(law, u_resolution="auto", construction_points=hints)
