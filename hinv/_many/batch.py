"""`Batch`: a frozen sampler of many laws, of which an index picks one for each draw."""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._analysis.moments import Rebuild
from .._analysis.reference import reference_law
from .._api.generator import NumericalInverse
from .._api.sampler import Domain, Size
from .._build.builder import Builder
from .._build.options import Options
from .._errors import InversionError, warn
from .._inputs.from_tables import check_rest
from .._laws.base import Law
from .._numerics.floats import WHOLE_LINE, Floats
from .._numerics.probing import probing
from .._sampling.conditional import Conditional, chosen
from .._sampling.uniforms import DefaultStream
from .._tables.kernels.rows import Ask, Mode
from .._tables.limits import MAX_BATCH_ROWS
from .._tables.table import Origin
from .batch_data import of_cdfs, row_of, tabulated
from .batch_samples import of_samples
from .moments import Member
from .parameters import ByIndex
from .progress import Progress
from .reports import BatchReport, batch_report
from .sampler import ManyLawsSampler
from .tables.batch_table import BatchTable, CellShape, OnCells
from .tables.spline_batch import SplineBatch

# The most laws in a list. Each takes milliseconds to set up.
_MOST_LAWS = 1_000_000
_OF_A_MEMBER = Origin("a law of a batch", WHOLE_LINE, 0.0)


class _Source(NamedTuple):
    """What a batch keeps of each law besides its table, where that is known."""

    law: Law | None
    rebuild: Rebuild | None


class Batch(ManyLawsSampler):
    """A fast sampler for many laws at once. An index picks the law of each draw.

    Tabulated laws set up far faster by the methods whose names begin with `from_`.

    Parameters
    ----------
    laws : iterable
        Laws in any form that `NumericalInverse` takes. A generator is used as it is.
    u_resolution : float or "auto"
        The largest u-error of each table that is built.
    progress : bool
        Whether to show on stderr the share of the set-up that is done.
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream.

    Raises
    ------
    InversionError
        If a law is refused. The message names it.

    Examples
    --------
    >>> import hinv, scipy.stats
    >>> heads = hinv.Batch([scipy.stats.binom(n, 0.5) for n in range(11)])
    >>> heads.ppf(0.5, [2, 10, 4]).tolist()
    [1.0, 5.0, 2.0]
    """

    __module__ = "hinv"
    __slots__ = ()

    _law: Sequence[_Source] | None
    _table: BatchTable

    def __init__(
        self,
        laws: Iterable[Any],
        u_resolution: float | str = 1e-12,
        *,
        progress: bool = False,
        random_state: Any = None,
    ) -> None:
        started = time.perf_counter()
        stream = DefaultStream(random_state)
        given = _as_list(laws)
        options = Options.of(u_resolution=u_resolution, far=True)
        with Progress("Batch", progress) as shown:
            table, own_laws, warnings = _tabulated_each(given, options, shown)
        origin = Origin(f"{len(table)} laws", WHOLE_LINE, time.perf_counter() - started)
        self._adopt(table, origin, stream, own_laws)
        for warning in warnings:
            warn(warning)

    @classmethod
    def _of_data(cls, kind: str, read: Callable[[], OnCells], random_state: Any) -> Batch:
        started = time.perf_counter()
        stream = DefaultStream(random_state)
        table = read()
        origin = Origin(f"{len(table)} {kind}", WHOLE_LINE, time.perf_counter() - started)
        return cls._of(table, origin, stream)

    @classmethod
    def from_samples(
        cls,
        rows: Iterable[ArrayLike],
        *,
        method: Literal["steps", "linear"] = "steps",
        random_state: Any = None,
    ) -> Batch:
        """Take a sample from each row, as `Distribution.from_samples` takes one.

        Parameters
        ----------
        rows : array_like, shape (n, m), or a list of n arrays
            The values, in any order. Masked ones are left out, and rows may differ in length.
        method : {"steps", "linear"}
            "steps" gives only values of the sample, as NumPy's ``inverted_cdf`` quantiles do.
            "linear" also gives what lies between them, as NumPy's default quantiles do.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Batch
        """
        return cls._of_data("samples", lambda: of_samples(rows, method), random_state)

    @classmethod
    def from_points(
        cls,
        x: ArrayLike,
        pdf: ArrayLike | None = None,
        cdf: ArrayLike | None = None,
        *,
        rest: Literal["atom", "rescale"] | None = None,
        random_state: Any = None,
    ) -> Batch:
        """Take a tabulated density or CDF from each row, as `Distribution.from_points` takes one.

        Parameters
        ----------
        x : array_like, shape (m,) or (n, m)
            The points, rising or falling: shared, or a row for each law.
        pdf : array_like, shape (n, m), optional
            The density at each point, up to a factor for each row. It is linear between the points.
            Masked points are left out, so rows may differ in length.
        cdf : array_like, shape (m,) or (n, m), optional
            In place of `pdf`, the CDF at each point. It is linear between the points, and a
            repeated point is an atom. Stored quantiles share one row of it.
        rest : {"atom", "rescale"}, optional
            What becomes of the probability that a CDF leaves over, as for one law.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Batch
        """
        if (pdf is None) == (cdf is None):
            raise InversionError("from_points needs either `pdf` or `cdf`, and only one.")
        if cdf is not None:
            return cls._of_data("CDFs", lambda: of_cdfs(x, cdf, rest), random_state)
        check_rest(rest, "pdf")
        return cls._of_data("densities", lambda: tabulated(CellShape.LINEAR, x, pdf), random_state)

    @classmethod
    def from_histogram(
        cls,
        counts: ArrayLike,
        edges: ArrayLike,
        *,
        density: bool | None = None,
        random_state: Any = None,
    ) -> Batch:
        """Take a histogram from each row, as `Distribution.from_histogram` takes one.

        Parameters
        ----------
        counts : array_like, shape (n, m)
            The mass of each bin, up to a factor for each row.
        edges : array_like, shape (m + 1,) or (n, m + 1)
            The edges of the bins, rising or falling: shared, or a row for each law.
        density : bool, optional
            Whether `counts` holds densities. It must be given if the bins differ in size and
            `counts` integrates to 1.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Batch
        """
        read = functools.partial(tabulated, CellShape.FLAT, edges, counts, density=density)
        return cls._of_data("histograms", read, random_state)

    @classmethod
    def from_weights(
        cls, values: ArrayLike, weights: ArrayLike, *, random_state: Any = None
    ) -> Batch:
        """Take a discrete law from each row, as `Distribution.from_weights` takes one.

        Parameters
        ----------
        values : array_like, shape (m,) or (n, m)
            The values in any order: shared, or a row for each law.
        weights : array_like, shape (n, m)
            The weight of each value, up to a factor for each row, as in a transition matrix.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Batch
        """
        read = functools.partial(tabulated, CellShape.ATOMS, values, weights)
        return cls._of_data("discrete laws", read, random_state)

    def _evaluator(self, member: Member) -> ByIndex:
        return ByIndex(self._table, member)

    @staticmethod
    def _member(table: Any, law: Any, *theta: float) -> NumericalInverse | None:
        if not isinstance(table, SplineBatch):
            return None
        index = int(theta[0])
        member = NumericalInverse._of(table.table(index), _OF_A_MEMBER, DefaultStream())
        if law:
            member._adopt(member._table, _OF_A_MEMBER, member._stream, law[index].law)
            member._set(_rebuild=law[index].rebuild)
        return member

    def __len__(self) -> int:
        return len(self._table)

    def ppf(
        self,
        u: ArrayLike,
        index: ArrayLike | None = None,
        *,
        domain: Domain | None = None,
        out: Floats | None = None,
        workers: int = 1,
    ) -> Any:
        """Return the quantile at each u, of the law with its own index.

        Parameters
        ----------
        u, index : array_like
            Probabilities and whole numbers from 0, which broadcast. The default index is
            ``arange(len(batch))``, along the last axis of `u`. Dask arrays stay lazy.
        domain, out, workers
            As for `NumericalInverse.ppf`.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If an index names no law. A negative one does not count from the end.
        """
        return self._enter(self._by, Mode.PPF, u, index, domain, out, workers, None, None)

    def isf(
        self,
        q: ArrayLike,
        index: ArrayLike | None = None,
        *,
        domain: Domain | None = None,
        out: Floats | None = None,
        workers: int = 1,
    ) -> Any:
        """Return the quantiles at 1 - q, without the rounding of 1 - q.

        Parameters
        ----------
        q, index, domain, out, workers
            As for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._enter(self._by, Mode.ISF, q, index, domain, out, workers, None, None)

    def __call__(
        self,
        u: ArrayLike,
        index: ArrayLike | None = None,
        *,
        domain: Domain | None = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Map uniforms or quasi-random points to variates, which are finite even at 0 and 1.

        Parameters
        ----------
        u, index : array_like
            Points in [0, 1], and their laws as for `ppf`.
        domain, out, workers, dtype
            As for calling a `NumericalInverse`.

        Returns
        -------
        float or ndarray
        """
        return self._enter(self._by, Mode.DRAW, u, index, domain, out, workers, dtype, None)

    def rvs(
        self,
        index: ArrayLike | None = None,
        size: Size | None = None,
        random_state: Any = None,
        *,
        domain: Domain | None = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Draw random variates, one for each uniform: ``batch(rng.random(size), index)``.

        Parameters
        ----------
        index : array_like, optional
            The law of each draw, which must broadcast to `size`. The default is each law once.
        size : int or tuple of int, optional
            The shape. The default is that of `out`, or else of `index`. For k draws from each law,
            pass ``size=(k, len(batch))``.
        random_state : None, int, SeedSequence, Generator or RandomState
            The stream for this call. The default is the batch's own.
        domain, out, workers, dtype
            As for calling the batch.

        Returns
        -------
        float or ndarray
        """
        source = self._stream.unless(random_state)
        return self._enter(self._by, Mode.RANDOM, source, index, domain, out, workers, dtype, size)

    def qrvs(
        self,
        index: ArrayLike | None = None,
        size: Size | None = None,
        qmc_engine: Any = None,
        *,
        random_state: Any = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Draw quasi-random variates. Each law gets a coordinate of its own.

        Parameters
        ----------
        index : array_like
            The indices, as for `ppf`.
        size : int or tuple of int, optional
            The number of points: for Sobol points, a power of two. In a tuple, each further axis
            gets coordinates of its own.
        qmc_engine : scipy.stats.qmc.QMCEngine, optional
            An engine with a dimension for each law. The default is a scrambled Sobol sequence.
        random_state : None, int, SeedSequence, Generator or RandomState
            The seed of that scramble.
        out, workers, dtype
            As for calling the batch.

        Returns
        -------
        ndarray, shape (size, len(index))
        """
        sequence = qmc_engine, self._stream, random_state
        return self._by.sample_quasi(sequence, index, size, out, workers, dtype)

    def cdf(self, x: ArrayLike, index: ArrayLike | None = None) -> Any:
        """Return the CDF at each x. It is good to twice `u_resolution`, and relatively in a tail.

        Parameters
        ----------
        x, index : array_like
            Values, and their indices as for `ppf`.

        Returns
        -------
        float or ndarray

        Warns
        -----
        TailWarning
            If the result depends on a tail beyond `tail_limits`.
        """
        return self._ask(Ask.CDF, x, index)

    def sf(self, x: ArrayLike, index: ArrayLike | None = None) -> Any:
        """Return 1 - cdf, with the digits of the upper tail. It warns as `cdf` does.

        Parameters
        ----------
        x, index : array_like
            Values, and their indices as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.SF, x, index)

    def pdf(self, x: ArrayLike, index: ArrayLike | None = None) -> Any:
        """Return the slope of the table's CDF, without any atoms. It warns as `cdf` does.

        Parameters
        ----------
        x, index : array_like
            Values, and their indices as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.PDF, x, index)

    def logpdf(self, x: ArrayLike, index: ArrayLike | None = None) -> Any:
        """Return the log of `pdf`. A discrete law has none, and needs `logpmf`.

        Parameters
        ----------
        x, index : array_like
            Values, and their indices as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.LOG_PDF, x, index)

    def pmf(self, x: ArrayLike, index: ArrayLike | None = None) -> Any:
        """Return the mass of each x. It warns as `cdf` does.

        Parameters
        ----------
        x, index : array_like
            Values, and their indices as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.PMF, x, index)

    def logpmf(self, x: ArrayLike, index: ArrayLike | None = None) -> Any:
        """Return the log of `pmf`.

        Parameters
        ----------
        x, index : array_like
            Values, and their indices as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.LOG_PMF, x, index)

    def mean(self, index: ArrayLike | None = None) -> Any:
        """Return the mean of each law, which is an integral over the table.

        Parameters
        ----------
        index : array_like
            The indices, as for `ppf`.

        Returns
        -------
        float or ndarray

        Warns
        -----
        TailWarning
            If a result is less accurate than the manual states, or is not known and so NaN.
        """
        return self._moment(1, index)

    def var(self, index: ArrayLike | None = None) -> Any:
        """Return the variance of each law. It warns as `mean` does.

        Parameters
        ----------
        index : array_like
            The indices, as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._moment(2, index)

    def std(self, index: ArrayLike | None = None) -> Any:
        """Return the standard deviation of each law. It warns as `mean` does.

        Parameters
        ----------
        index : array_like
            The indices, as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._moment(2, index) ** 0.5

    def given(self, index: Callable[[Floats], ArrayLike]) -> Conditional:
        """Return a marginal for `Joint` whose law depends on the columns before it.

        Parameters
        ----------
        index : callable
            Maps the earlier variates, of shape (n, k), to n whole numbers. It gets the points block
            by block, so each row's result must depend on that row alone.

        Returns
        -------
        Conditional
        """
        return chosen(self, index)

    def report(self, reference: Sequence[Any] | None = None) -> BatchReport:
        """Measure the batch against its laws: all of them, or 256 at even steps.

        Parameters
        ----------
        reference : sequence, optional
            A law or a CDF for each index. The default is the batch's own laws or data. A loaded or
            unpickled copy has its data, but no laws.

        Returns
        -------
        Report
            It also has `worst_index`, and its plot is a map of the error.
        """
        table = self._table
        if reference is not None and len(reference) != len(self):
            raise ValueError(f"`reference` has {len(reference)} laws, and the batch {len(self)}.")

        def law_at(index: int) -> Law:
            if reference is not None:
                own = table.table(index) if isinstance(table, SplineBatch) else None
                own = own or Builder.of(row_of(table, index)).build().table
                return reference_law(reference[index], own, WHOLE_LINE)
            if isinstance(table, OnCells):
                return Builder.of(row_of(table, index)).first_law()
            if not (law := self._law and self._law[index].law):
                raise ValueError(
                    f"This batch has the table of law {index} but not the law, so `report` needs a "
                    "reference. Pass the list of laws as `reference`."
                )
            return law

        name = "the laws themselves" if reference is None else "the reference"
        with probing():
            return batch_report(table, self._origin, law_at, name)

    def _why_it_is_no_law(self) -> str:
        return "" if len(self) == 1 else f"which is {len(self)} laws. Pass one of them."

    def __repr__(self) -> str:
        return f"<Batch of {self._origin.name}: u_resolution {self.u_resolution:g}>"


def _as_list(laws: Any) -> list[Any]:
    if not isinstance(laws, Iterable) or (isinstance(laws, np.ndarray) and laws.dtype.kind != "O"):
        raise TypeError(
            f"`laws` must be a list of laws, not {type(laws).__name__}. For a table with one law a "
            "row, use Batch.from_points, from_histogram, from_weights or from_samples."
        )
    given = list(itertools.islice(laws, _MOST_LAWS + 1))
    if not given:
        raise InversionError("`laws` is empty. Give one law at least.")
    if len(given) > _MOST_LAWS:
        raise InversionError(f"`laws` holds over {_MOST_LAWS:,} laws. Split them among batches.")
    return given


def _tabulated_each(
    given: list[Any], options: Options, progress: Progress
) -> tuple[SplineBatch, list[_Source], list[Warning]]:
    """Return the table, each law, and the first warning of each kind. No law is built twice."""
    parts: dict[int, Any] = {}
    laws: dict[int, _Source] = {}
    warnings: dict[type, Warning] = {}
    rows = 0
    for index, dist in enumerate(given):
        if id(dist) not in parts:
            if isinstance(dist, NumericalInverse):
                gen = dist
            else:
                try:
                    gen, built = NumericalInverse._built_by(Builder(dist, options))
                except InversionError as error:
                    raise InversionError(f"In laws[{index}]: {error}") from error.__cause__
                for found in built.warnings():
                    warnings.setdefault(type(found), type(found)(f"In laws[{index}]: {found}"))
            parts[id(dist)] = SplineBatch.part_of(gen._table)
            laws[id(dist)] = _Source(gen._law, gen._rebuild)
        progress.advance(1 / len(given))
        rows += len(parts[id(dist)][0])
        if rows > MAX_BATCH_ROWS:
            raise InversionError(
                f"At laws[{index}] the tables pass {MAX_BATCH_ROWS:,} intervals, which is "
                "all that a batch holds. Split the laws, or ask for a coarser resolution."
            )
    whole = SplineBatch.of([parts[id(dist)] for dist in given])
    return whole, [laws[id(dist)] for dist in given], list(warnings.values())
