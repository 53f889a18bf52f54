"""`NumericalInverse`: the frozen generator that joins laws, set-up, table and report."""

from __future__ import annotations

import functools
import numbers
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.logs import Logs
from .._analysis.reference import compared, reference_law
from .._analysis.report import Report, UError, make_report
from .._analysis.search import sample_errors
from .._build.builder import Builder, Built
from .._errors import warn
from .._inputs.adapt import name_of
from .._inputs.candidates import Adaptable, Candidate, Context, only
from .._laws.base import Law
from .._laws.of_table import table_law
from .._numerics.accuracy import MOST_COMPUTED_SHARE
from .._numerics.floats import Floats
from .._numerics.probing import probing
from .._sampling.conditional import Conditional, shifted
from .._sampling.one_law import OneLaw
from .._sampling.uniforms import DefaultStream
from .._tables.spline import Spline
from .._tables.table import Origin
from .summaries import Summaries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Uniforms that u_error measures at once, which bounds its memory.
_ERROR_CHUNK = 2**17

Setting = float | Callable[[Floats], ArrayLike]


class NumericalInverse(Summaries, Adaptable):
    """A fast sampler for a one-dimensional law, by a verified table of its inverse CDF.

    Parameters
    ----------
    dist : object
        A SciPy distribution, a `Distribution`, a ``gaussian_kde``, an OpenTURNS, NumPyro or
        PyTorch law, a generator, or any object with one of ``cdf``, ``sf``, ``pdf``, ``logpdf``,
        ``pmf`` and ``ppf`` (and, if it has them, ``dpdf`` and ``support``).
    order : {1, 3, 5}
        The degree of the Hermite splines. All are equally fast, and 5 needs the fewest intervals.
    u_resolution : float or "auto"
        The largest allowed distance between u and the CDF at ``ppf(u)``, from 1e-14 to 1e-2.
        "auto" takes the finest of 1e-12, 1e-11, ... that can be verified.
    domain : (float, float), optional
        Condition the law on this interval, ends included.
    construction_points : array_like, optional
        Values of x at which to start an interval, and around which to search a density. Those
        beyond the table are ignored.
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream. An int means ``np.random.default_rng(seed)``.
    max_intervals : int, optional
        The most intervals that the table may have. The default is 100,000 and whatever the law's
        own values or points need, up to 10**7. Each takes 64 bytes.
    tail_resolution : float, optional
        The largest relative error of a tail probability, from 1e-13 to 0.5. The default is 1e-3,
        and a law with accurate functions gets 1e-6 all the same.
    tail_limit : float or (float, float), optional
        The probability down to which each tail keeps `tail_resolution`, 1e-300 at least. By
        default it goes as far as the law's functions hold. A given one is met or refused. In a
        pair, None keeps the default for that tail.

    Raises
    ------
    InversionError
        If an argument is wrong, the law cannot be inverted as asked, or its functions contradict
        each other.

    Warns
    -----
    LawWarning
        If its density differs from its CDF by up to 1e-6, or cannot be checked against it.
    ResolutionWarning
        If floats are somewhere too coarse for the resolution.

    Examples
    --------
    >>> import hinv, scipy.stats
    >>> gen = hinv.NumericalInverse(scipy.stats.norm())
    >>> round(gen.ppf(0.975), 9)
    1.959963985
    """

    __module__ = "hinv"
    __slots__ = ("_cross_check",)
    _cross_check: Callable[[], Law] | None  # makes a computed law again, by another route

    def __init__(
        self,
        dist: Any,
        order: int = 5,
        u_resolution: float | Literal["auto"] = 1e-12,
        *,
        domain: ArrayLike | None = None,
        construction_points: ArrayLike | None = None,
        random_state: Any = None,
        max_intervals: int | None = None,
        tail_resolution: float | None = None,
        tail_limit: float | tuple[float | None, float | None] | None = None,
    ) -> None:
        started = time.perf_counter()
        builder = Builder.of(
            dist,
            order=order,
            u_resolution=u_resolution,
            domain=domain,
            construction_points=construction_points,
            max_intervals=max_intervals,
            tail_resolution=tail_resolution,
            tail_limit=tail_limit,
            far=True,
        )
        for warning in self._build(builder, DefaultStream(random_state), started).warnings():
            warn(warning)

    @classmethod
    def _built_by(cls, builder: Builder) -> tuple[Self, Built]:
        """Return a generator that has given no warning, and what it was built from."""
        self = object.__new__(cls)
        return self, self._build(builder, DefaultStream(), time.perf_counter())

    def _build(self, builder: Builder, stream: DefaultStream, started: float) -> Built:
        built = builder.build()
        seconds = time.perf_counter() - started
        origin = Origin(name_of(builder.dist), builder.options.domain, seconds)
        self._adopt(built.table, origin, stream, built.law)

        # A later computation starts afresh, from the resolution that "auto" has reached.
        again = Builder(builder.dist, builder.options)
        if again.options.auto:
            again = again.changed({"u_resolution": built.table.u_resolution})
        self._set(_rebuild=again.trial)
        if built.law.has_cross_check or built.law.is_screened:
            self._set(_cross_check=functools.cache(again.cross_checked))
        return built

    def _adopt(self, table: Spline, origin: Origin, stream: DefaultStream, law: Any = None) -> None:
        super()._adopt(table, origin, stream, law)
        logs = Logs(table, law)
        self._set(_enter=table.kernel.enter, _logs=logs, _by=OneLaw(table, logs))
        self._set(_cross_check=None, _rebuild=None, _statistics={})

    @property
    def order(self) -> int:
        """The degree of the splines."""
        return self._table.order

    @property
    def intervals(self) -> int:
        """The number of intervals in the table."""
        return self._table.intervals

    def support(self) -> tuple[float, float]:
        """Return the ends of the law's support, within `domain`.

        Returns
        -------
        (float, float)
        """
        return self._table.support

    def given(self, *, loc: Setting = 0.0, scale: Setting = 1.0, domain: Any = None) -> Conditional:
        """Return a marginal for `Joint` that the columns before it shift, scale or cut.

        A function gets the earlier variates, of shape (n, k), and returns n values. It gets the
        points block by block, so each row's result must depend on that row alone.

        Parameters
        ----------
        loc, scale : float or callable
            The column is ``loc + scale * x``, where x has the generator's law. `scale` is above 0,
            though a function may also give 0.
        domain : (low, high) or callable, optional
            The column is then conditioned on this window, ends included, with the accuracy that
            `ppf` states. Give a function that returns both ends, or a pair of numbers or functions.

        Returns
        -------
        Conditional
        """
        return shifted(self, loc, scale, domain)

    def u_error(self, sample_size: int = 100_000, *, reference: Any = None) -> UError:
        """Measure the u-error at a fixed sample of uniforms. `report` searches more thoroughly.

        Parameters
        ----------
        sample_size : int
            The number of uniforms.
        reference : object or callable, optional
            As for `report`.

        Returns
        -------
        UError
        """
        if not isinstance(sample_size, numbers.Integral) or sample_size < 1:
            raise ValueError(f"`sample_size` must be a positive integer, not {sample_size!r}.")
        rng = np.random.default_rng(0)
        largest = 0.0
        total = 0.0
        with probing():
            law = self._reference(reference)[0]
            for done in range(0, sample_size, _ERROR_CHUNK):
                u = rng.random(min(_ERROR_CHUNK, sample_size - done))
                errors = sample_errors(self._table, law, u)
                largest = max(largest, errors.max())
                total = total + errors.sum()
        return UError(float(largest), float(total / sample_size))

    def report(self, reference: Any = None) -> Report:
        """Search every interval and both tails for the table's largest errors.

        Parameters
        ----------
        reference : object or callable, optional
            Another law, or a plain function that is a CDF. One written in mpmath is evaluated at
            raised precision. It is conditioned on the generator's `domain`. The default is the
            generator's own law, which a loaded or unpickled copy does not have.

        Returns
        -------
        Report
        """
        with probing():
            return make_report(self._table, self._origin, *self._reference(reference))

    def _candidates(self, context: Context) -> Iterable[Candidate]:
        return only(table_law, self._table)(context)

    def _reference(self, reference: Any) -> tuple[Law, str]:
        """Return the law to measure against, and its name."""
        if reference is not None:
            return reference_law(reference, self._table, self._origin.domain), name_of(reference)
        if self._law is None:
            raise ValueError(
                f"This copy of {self._origin.name} has its table but not its law, so `report` and "
                "`u_error` need a reference. Pass the law, or its CDF, as `reference`."
            )
        if not self._cross_check:
            return self._law, "the law itself"
        second = self._cross_check()
        if (error := second.error) > MOST_COMPUTED_SHARE * self.u_resolution:
            law = compared(self._law, second, self._table.knots())
            return law, f"the law itself (a second computation was only good to {error:.0e})"
        return second, "a second computation of the law"

    def plot(self, ax: Any = None) -> Figure:
        """Draw variates under the density, and the quantile curve. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes, or two of them, optional
            Where to draw. One is divided between the two pictures. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._analysis.law_plot import plot_table  # like matplotlib, only a picture needs it

        return plot_table(self._table, f"{self._origin.title}: {self.intervals} intervals", ax)

    def __copy__(self, memo: dict[int, Any] | None = None) -> Self:
        clone = super().__copy__(memo)
        clone._set(_cross_check=self._cross_check, _rebuild=self._rebuild)
        return clone

    def __repr__(self) -> str:
        return (
            f"<NumericalInverse of {self._origin.title}: order {self.order}, "
            f"u_resolution {self.u_resolution:g}, {self.intervals} intervals>"
        )
