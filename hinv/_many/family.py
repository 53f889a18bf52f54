"""`Family`: a frozen sampler whose parameter may change with every draw."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self, Unpack, overload

from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._api.generator import NumericalInverse
from .._api.sampler import Domain, Size, TypedWindowed, Windowed
from .._build.builder import Builder
from .._errors import ResolutionWarning, warn
from .._inputs.adapt import name_of
from .._numerics.floats import WHOLE_LINE, Floats, Window
from .._numerics.probing import probing
from .._sampling.conditional import Conditional, chosen
from .._sampling.uniforms import DefaultStream
from .._tables.kernels.rows import Ask, Mode
from .._tables.table import Origin
from .family_data import of_family
from .family_report import FamilyReport, family_report
from .fitting.build import build_table, checked_breakpoints, checked_ranges
from .fitting.failures import Setting
from .fitting.pieces import score_table
from .moments import Member
from .parameters import ByCountParameters, ByParameter
from .progress import Progress
from .sampler import ManyLawsSampler
from .tables.counts import Counts
from .tables.family_table import FamilyTable


class Family(ManyLawsSampler):
    """A fast sampler for all the laws of a family with one or two parameters, by one table.

    Parameters
    ----------
    make_law : callable
        Maps one float, or two, to a law in any form that `NumericalInverse` takes. The laws
        change smoothly with the parameters. With one parameter they may have kinks, atoms, valleys
        and mass at inf, or all lie on the integers. With two they must be smooth and
        continuous.
    parameter_range : (float, float), or a list of two such pairs
        The least and the greatest value of each parameter, both finite and included. With two
        parameters, each `theta` below is a pair ``(a, b)`` of numbers or arrays.
    u_resolution : float
        The largest u-error at any parameter, from 1e-12 to 1e-4.
    breakpoints : array_like, optional
        Values of the parameter at which the law has a kink, such as the points of a coefficient
        from ``np.interp``. With two parameters, give a pair with a list or None for each.
    progress : bool
        Whether to show on stderr the share of the set-up that is done.
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream.

    Raises
    ------
    InversionError
        If an argument is wrong, one law is refused, the family is not smooth enough, or its
        set-up would pass the budget that the manual states.

    Warns
    -----
    LawWarning, ResolutionWarning
        As `NumericalInverse` does, once for the first law that gives cause.

    Examples
    --------
    >>> import hinv, scipy.stats
    >>> counts = hinv.Family(scipy.stats.poisson, (1, 4))
    >>> counts.ppf(0.5, [1, 2.5, 4]).tolist()
    [1.0, 2.0, 4.0]
    """

    __module__ = "hinv"
    __slots__ = ()

    _law: Callable[..., Any] | None
    _table: FamilyTable

    def __init__(
        self,
        make_law: Callable[..., Any],
        parameter_range: ArrayLike,
        u_resolution: float = 1e-10,
        *,
        breakpoints: Any = None,
        progress: bool = False,
        random_state: Any = None,
    ) -> None:
        started = time.perf_counter()
        ranges = checked_ranges(make_law, parameter_range, u_resolution)
        setting = Setting(
            ranges, float(u_resolution), checked_breakpoints(breakpoints, len(ranges))
        )
        stream = DefaultStream(random_state)
        name = f"{name_of(make_law).removesuffix('()')} {_extent(ranges)}"
        with Progress("Family", progress) as shown:
            table, warnings = build_table(make_law, setting, shown)
        origin = Origin(name, WHOLE_LINE, time.perf_counter() - started)
        self._adopt(table, origin, stream, make_law)
        for warning in warnings:
            warn(warning)

    @classmethod
    def binomial(cls, *, random_state: Any = None) -> Family:
        """Return the binomial laws, which need no range and no set-up.

        Each `theta` is SciPy's pair ``(n, p)``, with a whole n from 0 to 1e10 and p from 0 to 1.
        The resolution is 1e-10.

        Parameters
        ----------
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Family

        Examples
        --------
        >>> import hinv
        >>> hinv.Family.binomial().ppf(0.5, ([10, 10**9], 0.3)).tolist()
        [3.0, 300000000.0]
        """
        return cls._of_counts("binomial laws", 0, random_state)

    @classmethod
    def negative_binomial(cls, *, random_state: Any = None) -> Family:
        """Return the negative binomial laws, which need no range and no set-up.

        Each `theta` is SciPy's pair ``(r, p)``, with any real r above 0, and p above 0 and 1 at
        most. For a given mean, p is ``r / (r + mean)``. The resolution is 1e-10.

        Parameters
        ----------
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Family
        """
        return cls._of_counts("negative binomial laws", 1, random_state)

    @classmethod
    def _of_counts(cls, name: str, is_negative: int, random_state: Any) -> Family:
        table = Counts(*score_table(Counts.u_resolution), is_negative)
        return cls._of(table, Origin(name, WHOLE_LINE, 0.0), DefaultStream(random_state))

    @classmethod
    def from_points(
        cls,
        theta: ArrayLike,
        x: ArrayLike,
        pdf: ArrayLike,
        *,
        between: Literal["mixture", "scaled"] = "mixture",
        random_state: Any = None,
    ) -> Family:
        """Take a tabulated density at each of some parameters. Nothing is fitted.

        Each row is normalised. Between two parameters the law is the mixture of their rows, with
        weights that are linear in the parameter.

        Parameters
        ----------
        theta : array_like, shape (n,)
            Two or more parameters, rising or falling.
        x, pdf : array_like
            As for `Batch.from_points`, with a row of `pdf` for each parameter.
        between : {"mixture", "scaled"}
            With "scaled", the stretch in which a row has mass is mapped to the unit interval before
            two rows are mixed, and the result to ends that are interpolated too. This is unit-base
            interpolation, for spectra whose range moves with the parameter.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Family
        """
        started = time.perf_counter()
        stream = DefaultStream(random_state)
        table = of_family(theta, x, pdf, between)
        name = f"{table.parameters.size} densities {_extent(table.ranges)}"
        return cls._of(table, Origin(name, WHOLE_LINE, time.perf_counter() - started), stream)

    def _evaluator(self, member: Member) -> ByParameter:
        kind = ByCountParameters if isinstance(self._table, Counts) else ByParameter
        return kind(self._table, member)

    @staticmethod
    def _member(table: Any, law: Any, *theta: float) -> NumericalInverse | None:
        if law is None:
            return None
        builder = Builder.of(law(*theta), u_resolution=table.u_resolution, far=True)
        return NumericalInverse._built_by(builder)[0]

    @classmethod
    def _of(cls, table: Any, origin: Origin, stream: DefaultStream) -> Self:
        if (depth := table.flat_from) > table.u_resolution:
            warn(
                ResolutionWarning(
                    f"This stored family goes flat at a tail probability of {depth:.1e}, so its "
                    f"u-error there passes {table.u_resolution:g}. Build it again to fix that."
                )
            )
        return super()._of(table, origin, stream)

    @property
    def parameter_range(self) -> Any:
        """The least and the greatest parameter, or a pair of such ranges."""
        ranges = self._table.ranges
        return ranges if len(ranges) > 1 else ranges[0]

    @overload
    def ppf(self, u: float, theta: float) -> float: ...
    @overload
    def ppf(self, u: ArrayLike, theta: ArrayLike, **more: Unpack[Windowed]) -> Floats: ...
    def ppf(
        self,
        u: ArrayLike,
        theta: ArrayLike,
        *,
        domain: Domain | None = None,
        out: Floats | None = None,
        workers: int = 1,
    ) -> Any:
        """Return the quantile at each u, of the law with its own parameter.

        Parameters
        ----------
        u, theta : array_like
            Probabilities and parameters, which broadcast. A u of 0 or 1 gives an end of the
            support, and anything outside gives NaN. Dask arrays stay lazy.
        domain, out, workers
            As for `NumericalInverse.ppf`.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If a parameter is NaN or outside `parameter_range`.
        """
        return self._enter(self._by, Mode.PPF, u, theta, domain, out, workers, None, None)

    @overload
    def isf(self, q: float, theta: float) -> float: ...
    @overload
    def isf(self, q: ArrayLike, theta: ArrayLike, **more: Unpack[Windowed]) -> Floats: ...
    def isf(
        self,
        q: ArrayLike,
        theta: ArrayLike,
        *,
        domain: Domain | None = None,
        out: Floats | None = None,
        workers: int = 1,
    ) -> Any:
        """Return the quantiles at 1 - q, without the rounding of 1 - q.

        Parameters
        ----------
        q, theta, domain, out, workers
            As for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._enter(self._by, Mode.ISF, q, theta, domain, out, workers, None, None)

    @overload
    def __call__(self, u: float, theta: float) -> float: ...
    @overload
    def __call__(
        self, u: ArrayLike, theta: ArrayLike, **more: Unpack[TypedWindowed]
    ) -> NDArray[Any]: ...
    def __call__(
        self,
        u: ArrayLike,
        theta: ArrayLike,
        *,
        domain: Domain | None = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Map uniforms or quasi-random points to variates, which are finite even at 0 and 1.

        Parameters
        ----------
        u, theta : array_like
            Points in [0, 1] and parameters, which broadcast.
        domain, out, workers, dtype
            As for calling a `NumericalInverse`.

        Returns
        -------
        float or ndarray
        """
        return self._enter(self._by, Mode.DRAW, u, theta, domain, out, workers, dtype, None)

    @overload
    def rvs(self, theta: float, size: None = None, random_state: Any = None) -> float: ...
    @overload
    def rvs(
        self,
        theta: ArrayLike,
        size: Size | None = None,
        random_state: Any = None,
        **more: Unpack[TypedWindowed],
    ) -> NDArray[Any]: ...
    def rvs(
        self,
        theta: ArrayLike,
        size: Size | None = None,
        random_state: Any = None,
        *,
        domain: Domain | None = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """Draw random variates, one for each uniform: ``fam(rng.random(size), theta)``.

        Parameters
        ----------
        theta : array_like
            The parameters, which must broadcast to `size`.
        size : int or tuple of int, optional
            The shape. The default is that of `out`, or else of `theta`.
        random_state : None, int, SeedSequence, Generator or RandomState
            The stream for this call. The default is the family's own.
        domain, out, workers, dtype
            As for calling the family.

        Returns
        -------
        float or ndarray
        """
        source = self._stream.unless(random_state)
        return self._enter(self._by, Mode.RANDOM, source, theta, domain, out, workers, dtype, size)

    def qrvs(
        self,
        theta: ArrayLike,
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
        theta : array_like
            The parameters, as for `ppf`.
        size : int or tuple of int, optional
            The number of points: for Sobol points, a power of two. In a tuple, each further axis
            gets coordinates of its own.
        qmc_engine : scipy.stats.qmc.QMCEngine, optional
            An engine with a dimension for each law. The default is a scrambled Sobol sequence.
        random_state : None, int, SeedSequence, Generator or RandomState
            The seed of that scramble.
        out, workers, dtype
            As for calling the family.

        Returns
        -------
        ndarray, shape (size, len(theta))
        """
        sequence = qmc_engine, self._stream, random_state
        return self._by.sample_quasi(sequence, theta, size, out, workers, dtype)

    def cdf(self, x: ArrayLike, theta: ArrayLike) -> Any:
        """Return the CDF at each x. It is good to twice `u_resolution`, and relatively in a tail.

        Parameters
        ----------
        x, theta : array_like
            Values, and their parameters as for `ppf`.

        Returns
        -------
        float or ndarray

        Warns
        -----
        TailWarning
            If the result depends on a tail beyond `tail_limits`.
        """
        return self._ask(Ask.CDF, x, theta)

    def sf(self, x: ArrayLike, theta: ArrayLike) -> Any:
        """Return 1 - cdf, with the digits of the upper tail. It warns as `cdf` does.

        Parameters
        ----------
        x, theta : array_like
            Values, and their parameters as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.SF, x, theta)

    def pdf(self, x: ArrayLike, theta: ArrayLike) -> Any:
        """Return the slope of the table's CDF, without any atoms. It warns as `cdf` does.

        Parameters
        ----------
        x, theta : array_like
            Values, and their parameters as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.PDF, x, theta)

    def logpdf(self, x: ArrayLike, theta: ArrayLike) -> Any:
        """Return the log of `pdf`. A discrete law has none, and needs `logpmf`.

        Parameters
        ----------
        x, theta : array_like
            Values, and their parameters as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.LOG_PDF, x, theta)

    def pmf(self, x: ArrayLike, theta: ArrayLike) -> Any:
        """Return the mass of each x. It warns as `cdf` does.

        Parameters
        ----------
        x, theta : array_like
            Values, and their parameters as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.PMF, x, theta)

    def logpmf(self, x: ArrayLike, theta: ArrayLike) -> Any:
        """Return the log of `pmf`.

        Parameters
        ----------
        x, theta : array_like
            Values, and their parameters as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._ask(Ask.LOG_PMF, x, theta)

    def mean(self, theta: ArrayLike) -> Any:
        """Return the mean of each law, which is an integral over the table.

        Parameters
        ----------
        theta : array_like
            The parameters, as for `ppf`.

        Returns
        -------
        float or ndarray

        Warns
        -----
        TailWarning
            If a result is less accurate than the manual states, or is not known and so NaN.
        """
        return self._moment(1, theta)

    def var(self, theta: ArrayLike) -> Any:
        """Return the variance of each law. It warns as `mean` does.

        Parameters
        ----------
        theta : array_like
            The parameters, as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._moment(2, theta)

    def std(self, theta: ArrayLike) -> Any:
        """Return the standard deviation of each law. It warns as `mean` does.

        Parameters
        ----------
        theta : array_like
            The parameters, as for `ppf`.

        Returns
        -------
        float or ndarray
        """
        return self._moment(2, theta) ** 0.5

    def given(self, parameter: Callable[[Floats], ArrayLike]) -> Conditional:
        """Return a marginal for `Joint` whose parameter depends on the columns before it.

        Parameters
        ----------
        parameter : callable
            Maps the earlier variates, of shape (n, k), to the n parameters, or to a pair of such
            arrays. It gets the points block by block, so each row's result must depend on that
            row alone.

        Returns
        -------
        Conditional
        """
        return chosen(self, parameter)

    def report(self, reference: Callable[..., Any] | None = None) -> FamilyReport:
        """Search over both u and the parameter for the table's largest errors.

        Parameters
        ----------
        reference : callable, optional
            Another function from the parameter to a law. The default is the family's own. A loaded
            or unpickled copy has those only if it is built in, or comes from `from_points`.

        Returns
        -------
        FamilyReport
            It also has `worst_parameter`, and its plot is a map of the error.
        """
        make_law = self._law if reference is None else reference
        with probing():
            return family_report(self._table, self._origin, make_law, is_own=reference is None)

    def _why_it_is_no_law(self) -> str:
        return "which is many laws. Pass the law at one parameter, as `make_law` gives it."

    def __repr__(self) -> str:
        cells = "" if isinstance(self._table, Counts) else f", {self._table.size[0]} cells"
        return f"<Family of {self._origin.name}: u_resolution {self.u_resolution:g}{cells}>"


def _extent(ranges: Sequence[Window]) -> str:
    return " and ".join(f"from {low:g} to {high:g}" for low, high in ranges)
