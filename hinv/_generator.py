"""`NumericalInverse`: the frozen generator that joins laws, set-up, table and report."""

from __future__ import annotations

import functools
import numbers
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _pickles
from ._adapters.adapt import name_of
from ._adapters.candidates import Candidate, Context, Recipe, only
from ._driver.construct import construct, rebuilder
from ._driver.driver import cross_checked
from ._driver.options import Options
from ._errors import warn
from ._laws.budget import MOST_COMPUTED_SHARE
from ._laws.law import Law
from ._laws.probing import probing
from ._report.law_plot import plot_table
from ._report.reference import reference_law
from ._report.report import Report, UError, make_report
from ._report.search import sample_errors
from ._storage.archive import Archived, write_archive
from ._storage.files import Path
from ._storage.tables import archived_table
from ._streams.sources import DefaultStream
from ._summaries.logs import Logs
from ._summaries.methods import Summaries
from ._summaries.moments import Rebuild
from ._table.table import Origin, Table
from ._table_law import table_law

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Uniforms that u_error measures at once, which bounds its memory.
_ERROR_CHUNK = 2**17


class NumericalInverse(Summaries, Recipe):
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
        The largest relative error of a tail probability, from 1e-13 to 0.5. The default is 1e-3.
    tail_limit : float or (float, float), optional
        The probability down to which each tail keeps `tail_resolution`, 1e-300 at least. The
        default, 2**-53, ends earlier if the law's functions do. A given one is met or refused. In
        a pair, None keeps the default for that tail.

    Raises
    ------
    InversionError
        If an argument is wrong, or the law cannot be inverted as asked.

    Warns
    -----
    LawWarning
        If the law is doubtful, as when its CDF and its density disagree.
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
    __slots__ = ("__weakref__", "_cross_check", "_origin")
    _cross_check: Callable[[], Law] | None  # makes a computed law again, by another route
    _origin: Origin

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
        options = Options.of(
            order=order,
            u_resolution=u_resolution,
            domain=domain,
            construction_points=construction_points,
            max_intervals=max_intervals,
            tail_resolution=tail_resolution,
            tail_limit=tail_limit,
        )
        stream = DefaultStream(random_state)
        built = construct(dist, options)
        origin = Origin(name_of(dist), options.domain, time.perf_counter() - started)
        reached = options.given | {"u_resolution": built.table.u_resolution}
        again = None
        if built.law.provenance.has_cross_check:
            again = functools.cache(functools.partial(cross_checked, dist, Options.of(**reached)))
        self._adopt(built.table, origin, stream, built.law, again, rebuilder(dist, reached))
        for warning in built.warnings():
            warn(warning)

    def _adopt(
        self,
        table: Table,
        origin: Origin,
        stream: DefaultStream,
        law: Law | None,
        cross_check: Callable[[], Law] | None = None,
        rebuild: Rebuild | None = None,
    ) -> None:
        self._set(_table=table, _origin=origin, _stream=stream, _law=law, _cross_check=cross_check)
        self._set(_map_float=table.kernel.map_float, _logs=Logs(table, law), _rebuild=rebuild)

    @property
    def order(self) -> int:
        """The degree of the splines."""
        return self._table.order

    @property
    def u_resolution(self) -> float:
        """The largest u-error that the table allows."""
        return self._table.u_resolution

    @property
    def tail_resolution(self) -> float:
        """The largest relative error that the table allows in a tail."""
        return self._table.tail_resolution

    @property
    def tail_limits(self) -> tuple[float, float]:
        """The probabilities down to which the lower and the upper tail keep `tail_resolution`."""
        return self._table.tail_limits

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
        rng, largest, total = np.random.default_rng(0), 0.0, 0.0
        with probing():
            law = self._reference(reference)[0]
            for done in range(0, sample_size, _ERROR_CHUNK):
                u = rng.random(min(_ERROR_CHUNK, sample_size - done))
                errors = sample_errors(self._table, law, u)
                largest, total = max(largest, errors.max()), total + errors.sum()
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
        if (error := second.provenance.error) > MOST_COMPUTED_SHARE * self.u_resolution:
            return self._law, f"the law itself (a second computation was only good to {error:.0e})"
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
        return plot_table(self._table, f"{self._origin.name}: {self.intervals} intervals", ax)

    def save(self, path: Path) -> None:
        """Write the table for `hinv.load`, without the law and the random stream.

        Parameters
        ----------
        path : str or os.PathLike
            The file, used as given. An old one is replaced only once the new one is complete.
        """
        write_archive(path, *self._archived())

    def _archived(self) -> Archived:
        return archived_table(self._table, self._origin)

    def __copy__(self, memo: dict[int, Any] | None = None) -> Self:
        """Unlike a pickle, a copy keeps the law. It shares that and the table."""
        clone = object.__new__(type(self))
        clone._adopt(
            self._table,
            self._origin,
            self._stream.copied(memo),
            self._law,
            self._cross_check,
            self._rebuild,
        )
        return clone

    __deepcopy__ = __copy__

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"table": self._table.fields(), "origin": self._origin._asdict()}
        return _pickles.reduce(NumericalInverse, state | {"seed": self._stream.seed})

    @staticmethod
    def _from_state(state: dict[str, Any]) -> NumericalInverse:
        table, origin = Table(**state["table"]), Origin(**state["origin"])
        return _without_law(table, origin, DefaultStream(state["seed"]))

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self._table.__dask_tokenize__()

    def __repr__(self) -> str:
        return (
            f"<NumericalInverse of {self._origin.name}: order {self.order}, "
            f"u_resolution {self.u_resolution:g}, {self.intervals} intervals>"
        )


def _without_law(table: Table, origin: Origin, stream: DefaultStream) -> NumericalInverse:
    """The first release's pickles name this function, and the types of its arguments."""
    generator = object.__new__(NumericalInverse)
    generator._adopt(table, origin, stream, None)
    return generator
