"""The mean or the variance of each law of a family or a batch."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._analysis.moments import ACCURACY, NAMES, USELESS
from .._errors import TailWarning, in_percent, warn
from .._numerics.floats import Floats, all_inside
from .._tables.kernels.loops import Parameters, blocks_of
from .tables.batch_table import BatchTable
from .tables.family_table import FittedTable
from .tables.many_laws import Moments
from .tables.smooth_moments import tabulated
from .tables.spline_batch import SplineBatch

# A family is coarser than a generator, and its moments may be off by so many times its resolution.
_OVER_THE_RESOLUTION = 1000

# Returns the generator of one law of a family or a batch, or None if the law is not known.
Member = Callable[..., Any]


class ManyMoments:
    """The mean (order 1) or the variance (order 2). What needs no warning is kept for later."""

    def __init__(self, table: Any, order: int, member: Member) -> None:
        self._table = table
        self._order = order
        self._member = member
        self._allowed = max(ACCURACY, _OVER_THE_RESOLUTION * table.u_resolution)

    def __reduce__(self) -> tuple[Any, ...]:
        """A lazy job may travel, and then takes only the table."""
        return ManyMoments, (self._table, self._order, _no_member)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self._table.__dask_tokenize__(), self._order, id(self._member)

    @np.errstate(all="ignore")
    def __call__(self, *theta: Any) -> Floats:
        """Return the statistic at parameters that have been checked."""
        values = np.asarray(self._known(*theta))
        if all_inside(values):
            return values
        values = np.array(values, order="C")
        for *own, answers in blocks_of(theta, values):
            if (is_open := ~np.isfinite(answers)).any():
                open_ones = [each[is_open] for each in own]
                distinct, back = np.unique(open_ones, axis=1, return_inverse=True)
                answers[is_open] = self._worked_out([row.copy() for row in distinct])[back.ravel()]
        return values

    @functools.cached_property
    def _known(self) -> Callable[..., Any]:
        if isinstance(self._table, BatchTable):
            return lambda index: self._of_each_law.take(index.astype(np.intp, copy=False))
        if isinstance(self._table, FittedTable):
            return tabulated(self._table, self._unless_in_doubt)
        return self._exact

    @functools.cached_property
    def _of_each_law(self) -> Floats:
        return np.full(len(self._table), np.nan)

    def _exact(self, *theta: Any) -> Floats:
        return self._table.moments([np.asarray(each, float) for each in theta])[self._order - 1]

    def _from_the_table(self, theta: Parameters) -> tuple[Floats, Floats, Floats]:
        """Return the values, their sizes, and their errors as shares of those."""
        if isinstance(self._table, SplineBatch):
            unknown = np.full(theta[0].size, np.nan)
            return unknown, unknown, np.full(unknown.size, np.inf)
        found: Moments = self._table.moments(theta)
        values, errors = found[self._order - 1], found[self._order + 1]
        sizes = np.abs(values) + found.mean_deviation if self._order == 1 else values
        return values, sizes, np.where(errors != 0, np.nan_to_num(errors / sizes, nan=np.inf), 0)

    def _unless_in_doubt(self, theta: Parameters) -> tuple[Floats, Floats]:
        values, sizes, shares = self._from_the_table(theta)
        return np.where(shares <= self._allowed, values, np.nan), sizes

    def _worked_out(self, theta: Parameters) -> Floats:
        values, _, shares = self._from_the_table(theta)
        is_sure = shares <= self._allowed
        inexact = []
        for at in np.flatnonzero(~is_sure).tolist():
            if law := self._member(*(float(each[at]) for each in theta)):
                values[at] = law.mean() if self._order == 1 else law.var()
                is_sure[at] = self._order in law._statistics
            elif math.isfinite(values[at]):
                inexact.append(at)
        if isinstance(self._table, BatchTable):
            self._of_each_law[theta[0][is_sure].astype(np.intp)] = values[is_sure]
        if inexact:
            useless = max(USELESS, self._allowed)
            worst = inexact[shares[inexact].argmax()]
            where = ", ".join(f"{each[worst]:.6g}" for each in theta)
            verdict = f"is only good to about {in_percent(shares[worst])}"
            if shares[worst] > useless:
                verdict = "is not known, and is given as NaN"
            values[[at for at in inexact if shares[at] > useless]] = np.nan
            warn(
                TailWarning(
                    f"The {NAMES[self._order]} of the law at {where} {verdict}: the table ends or "
                    "is too coarse, and this copy has no laws to ask."
                )
            )
        return values


def _no_member(*_: float) -> None:
    return None
