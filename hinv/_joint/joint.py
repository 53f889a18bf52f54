"""`Joint`: several marginals, joined by a copula."""

from __future__ import annotations

import copy
import functools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._api.generator import NumericalInverse
from .._api.sampler import Filling, Sampler, Size, Typed
from .._errors import warn
from .._inputs.adapt import name_of
from .._many.progress import Progress
from .._many.tables.batch_table import CellShape
from .._numerics.floats import WHOLE_LINE, Floats
from .._sampling.qmc import qmc_count, qmc_dimension, quasi_points
from .._sampling.uniforms import DefaultStream, Shape, as_shape
from .._tables.archive import Archived
from .._tables.table import Origin
from .archiving import archived_joint
from .bivariate.sections import BivariateDensity
from .bivariate.strips import fitted, rough_stretches
from .copulas.copula import Copula
from .copulas.held import Held
from .density_report import density_reports
from .estimate import Estimate, estimated
from .fixing import as_fixed, rest_of
from .generators import listed_marginals
from .grid_data import grid_of
from .grids import Grid
from .marginals import as_stored, built_marginals, from_stored, parts_of
from .mixtures.inputs import mixture_of
from .mixtures.table import Mixture
from .pipeline import Pipeline
from .points import ByPoints
from .report import JointReport, joint_report
from .sections import Sections


class Joint(Sampler):
    """A law in d dimensions, which maps points of the unit cube to variates.

    Parameters
    ----------
    marginals : iterable
        A `NumericalInverse` for each column, or a law to build one from with the defaults. With
        `Family.given` or `Batch.given`, a column's law depends on the columns before it. Another
        `Joint` fills as many columns as it has. So do SciPy's `multivariate_normal`,
        `multivariate_t` and `gaussian_kde`, and scikit-learn's fitted `GaussianMixture`.
    copula : callable, optional
        One of hinv's, such as `GaussianCopula`, or any function from (n, d) points of the cube to
        (n, d) points of the cube. The default is independence.
    random_state : None, int, SeedSequence, Generator or RandomState
        The default stream.

    Examples
    --------
    >>> import hinv, scipy.stats
    >>> joint = hinv.Joint([scipy.stats.norm(), scipy.stats.expon()], hinv.ClaytonCopula(2))
    >>> joint.rvs(1000, random_state=1).shape
    (1000, 2)
    """

    __module__ = "hinv"
    __slots__ = ("_by", "_copula", "_marginals")

    _by: ByPoints
    _copula: Callable[[Floats], ArrayLike] | None
    _law: BivariateDensity | None
    _marginals: tuple[Any, ...]
    _table: Pipeline

    def __init__(
        self,
        marginals: Iterable[Any],
        copula: Callable[[Floats], ArrayLike] | None = None,
        *,
        random_state: Any = None,
    ) -> None:
        laws = listed_marginals(marginals)
        if copula is not None and (not callable(copula) or isinstance(copula, type)):
            raise TypeError(
                f"`copula` must be a function of (n, d) points, such as GaussianCopula(corr), "
                f"not {copula!r:.80}."
            )
        parts = built_marginals(laws, Joint)
        tables = parts_of(parts)
        pipeline = Pipeline(tables, copula)
        if isinstance(copula, Copula):
            if copula._dimension not in (None, pipeline.width):
                noun = "laws" if pipeline.width == len(laws) else "columns"
                raise ValueError(
                    f"`copula` is a {type(copula).__name__} of dimension {copula._dimension}, but "
                    f"`marginals` has {pipeline.width} {noun}."
                )
            if (adapted := copula._for_marginals(pipeline.splines)) is not copula:
                copula = adapted
                pipeline = Pipeline(tables, copula)
        origin = Origin(f"a joint law of {pipeline.width} columns", WHOLE_LINE, 0.0)
        self._adopt(pipeline, origin, DefaultStream(random_state))
        self._set(_marginals=parts, _copula=copula, _by=ByPoints(pipeline))

    def _take(self, pipeline: Pipeline) -> None:
        self._set(_table=pipeline, _by=ByPoints(pipeline))

    @classmethod
    def _named(cls, name: str, started: float, parts: list[Any], random_state: Any) -> Joint:
        self = cls(parts, random_state=random_state)
        self._set(_origin=Origin(name, WHOLE_LINE, time.perf_counter() - started))
        return self

    @classmethod
    def from_histogram(
        cls,
        counts: ArrayLike,
        edges: Sequence[ArrayLike],
        *,
        density: bool | None = None,
        random_state: Any = None,
    ) -> Joint:
        """Describe a law that is uniform in each cell of a grid, as from ``np.histogramdd``.

        Parameters
        ----------
        counts : array_like
            The mass of each cell, up to a factor, in d dimensions. A masked cell has none.
        edges : sequence of array_like
            For each axis of `counts`, the edges of its bins, rising or falling.
        density : bool, optional
            Whether `counts` holds densities. It must be given if the bins differ in size and
            `counts` integrates to 1.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Joint
            Column k follows axis k. No point lies in an empty cell, or on its border.
        """
        started = time.perf_counter()
        grid = grid_of(CellShape.FLAT, edges, counts, density=density)
        return cls._named(f"a {repr(grid)[1:-1]}", started, [grid], random_state)

    @classmethod
    def from_points(
        cls, axes: Sequence[ArrayLike], pdf: ArrayLike, *, random_state: Any = None
    ) -> Joint:
        """Describe a law by its density on a grid. Along each axis it is linear between the points.

        Parameters
        ----------
        axes : sequence of array_like
            For each axis of `pdf`, its points in rising or falling order.
        pdf : array_like
            The density up to a factor, as on ``np.meshgrid(*axes, indexing="ij")``.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Joint
        """
        started = time.perf_counter()
        grid = grid_of(CellShape.LINEAR, axes, pdf)
        return cls._named(f"a {repr(grid)[1:-1]}", started, [grid], random_state)

    @classmethod
    def from_density(
        cls,
        *,
        pdf: Callable[..., ArrayLike] | None = None,
        logpdf: Callable[..., ArrayLike] | None = None,
        support: Sequence[Sequence[Any]],
        u_resolution: float = 1e-8,
        progress: bool = False,
        random_state: Any = None,
    ) -> Joint:
        """Describe a law in two dimensions by its density, which need not be normalised.

        Parameters
        ----------
        pdf, logpdf : callable
            One of the two, as a function of arrays x and y. It is smooth inside the support.
        support : [(x_low, x_high), (y_low, y_high)]
            Each end may be infinite, and each of y's may be a function of x.
        u_resolution : float
            The largest u-error of x, and of y given x, from 1e-10 to 1e-4.
        progress : bool
            Whether to show on stderr the share of the set-up that is done.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Joint

        Raises
        ------
        InversionError
            If an argument is wrong, or the density is too rough and needs `from_points`.

        Warns
        -----
        ResolutionWarning
            If floats are too coarse for the law of y at some very unlikely x.
        """
        started = time.perf_counter()
        density = BivariateDensity(pdf, logpdf, support, u_resolution)
        with Progress("Joint", progress) as shown:
            first, sections = fitted(density, shown)
        parts = [
            NumericalInverse._of(first.table, Origin("x", WHOLE_LINE, 0.0), DefaultStream()),
            sections,
        ]
        self = cls._named(f"the density {name_of(pdf or logpdf)}", started, parts, random_state)
        own_logs = functools.partial(density.normalised_logs, first.law.log_mass)
        reports = functools.partial(density_reports, density, first.table, sections)
        self._take(Pipeline(self._table.parts, None, own_logs, reports))
        self._set(_law=density)
        for warning in (*first.warnings(), *rough_stretches(first.table, sections)):
            warn(warning)
        return self

    @classmethod
    def from_mixture(
        cls,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        *,
        random_state: Any = None,
    ) -> Joint:
        """Describe a mixture of normal laws in any number of dimensions.

        Each column's law, given those before it, is inverted to 1e-10 in u. Nothing is fitted.

        Parameters
        ----------
        weights : array_like, shape (k,)
            The weight of each component, up to a factor.
        means : array_like, shape (k, d)
        covariances : array_like, shape (k, d, d) or (1, d, d)
            A positive definite matrix for each component, or one that all share.
        random_state : None, int, SeedSequence, Generator or RandomState
            The default stream.

        Returns
        -------
        Joint

        Raises
        ------
        InversionError
            If a covariance is singular, not symmetric or of the wrong shape. It names the index.
        """
        started = time.perf_counter()
        mixture = mixture_of(weights, means, covariances)
        return cls._named(f"a {repr(mixture)[1:-1]}", started, [mixture], random_state)

    @property
    def marginals(self) -> tuple[Any, ...]:
        """The generator, conditional law or block of columns that stands in each place."""
        return self._marginals

    @property
    def copula(self) -> Callable[[Floats], ArrayLike] | None:
        """The copula, or None for independence."""
        return self._copula

    @overload
    def __call__(self, u: ArrayLike, **more: Unpack[Filling]) -> Floats: ...
    @overload
    def __call__(self, u: ArrayLike, **more: Unpack[Typed]) -> NDArray[Any]: ...
    def __call__(
        self,
        u: ArrayLike,
        *,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> NDArray[Any]:
        """Map points of the unit cube to variates, which are finite even on its faces.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Independent uniforms or quasi-random points. More leading axes, or none, work too.
            A Dask array stays lazy.
        out : ndarray, optional
            An array of the same shape, and of that type, for the result. It may overlap `u`.
        workers : int
            The number of threads. It never changes the result.
        dtype : data-type, optional
            The type of the result. An integer type needs integers in every column.

        Returns
        -------
        ndarray, shape (n, d)
        """
        return self._by.of_uniforms(u, out, workers, dtype)

    def from_normal(self, z: ArrayLike, *, out: Floats | None = None, workers: int = 1) -> Floats:
        """Map independent standard normal scores: ``joint(ndtr(z))``, with both tails kept.

        A copula that is a function of your own gets ``ndtr(z)``, and so loses the far upper tail.

        Parameters
        ----------
        z : array_like, shape (n, d)
            The scores, as rare-event methods have them.
        out, workers
            As for calling the joint law.

        Returns
        -------
        ndarray, shape (n, d)

        Warns
        -----
        TailWarning
            If a point lies beyond a marginal's `tail_limits`. Under 2**-53, its value is NaN.
        """
        return self._by.of_scores(z, out, workers)

    def to_uniform(self, x: ArrayLike, *, out: Floats | None = None, workers: int = 1) -> Floats:
        """Undo a call, by the Rosenblatt transform. An atom goes to the middle of its step.

        Parameters
        ----------
        x : array_like, shape (n, d)
            Points of the law. A NaN gives NaN there, and in each coordinate that depends on it.
        out, workers
            As for calling the joint law.

        Returns
        -------
        ndarray, shape (n, d)

        Raises
        ------
        ValueError
            If the copula is a function of your own, which cannot be undone.

        Warns
        -----
        TailWarning
            If a point lies beyond a table, where its law has no formula to take over.
        """
        return self._by.back("to_uniform", x, out, workers)

    def to_normal(self, x: ArrayLike, *, out: Floats | None = None, workers: int = 1) -> Floats:
        """Undo `from_normal`: the normal scores of `to_uniform`, with both far tails kept.

        Parameters
        ----------
        x, out, workers
            As for `to_uniform`. A coordinate outside its support gives -inf or inf.

        Returns
        -------
        ndarray, shape (n, d)
        """
        return self._by.back("to_normal", x, out, workers)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log of the joint density. With no copula, an atom counts by its mass.

        Parameters
        ----------
        x : array_like, shape (n, d)
            Points. One outside the support gives -inf.

        Returns
        -------
        float or ndarray, shape (n,)

        Raises
        ------
        ValueError
            If the copula is a function of your own, or joins a law that has atoms.
        """
        return self._by.density("logpdf", x)

    def pdf(self, x: ArrayLike) -> Any:
        """Return the joint density, as `logpdf` does its log.

        Parameters
        ----------
        x : array_like, shape (n, d)

        Returns
        -------
        float or ndarray, shape (n,)
        """
        return self._by.density("pdf", x)

    def _shape(self, size: Any, out: Any) -> Shape:
        leading = np.shape(out)[:-1] if size is None and out is not None else as_shape(size)
        return (*leading, self._table.width)

    @overload
    def rvs(
        self, size: Size | None = None, random_state: Any = None, **more: Unpack[Filling]
    ) -> Floats: ...
    @overload
    def rvs(
        self, size: Size | None = None, random_state: Any = None, **more: Unpack[Typed]
    ) -> NDArray[Any]: ...
    def rvs(
        self,
        size: Size | None = None,
        random_state: Any = None,
        *,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> NDArray[Any]:
        """Draw random variates: ``joint(rng.random((size, d)))``.

        Parameters
        ----------
        size : int or tuple of int, optional
            The number of points, or their shape. The default is one point.
        random_state : None, int, SeedSequence, Generator or RandomState
            The stream for this call. The default is the joint law's own.
        out, workers, dtype
            As for calling the joint law.

        Returns
        -------
        ndarray, shape (size, d)
        """
        stream = self._stream.unless(random_state)
        return self._by.draw_random(self._shape(size, out), stream, out, workers, dtype)

    def qrvs(
        self,
        size: Size | None = None,
        qmc_engine: Any = None,
        *,
        random_state: Any = None,
        out: NDArray[Any] | None = None,
        workers: int = 1,
        dtype: DTypeLike | None = None,
    ) -> NDArray[Any]:
        """Draw quasi-random variates.

        Parameters
        ----------
        size : int or tuple of int, optional
            The number of points: for Sobol points, a power of two. In a tuple, each further axis
            gets coordinates of its own.
        qmc_engine : scipy.stats.qmc.QMCEngine, optional
            An engine of dimension d. The default is a freshly scrambled Sobol sequence.
        random_state : None, int, SeedSequence, Generator or RandomState
            The seed of that scramble.
        out, workers, dtype
            As for calling the joint law.

        Returns
        -------
        ndarray, shape (size, d)
        """
        shape = self._shape(size, out)
        width = qmc_dimension(shape[-1], qmc_engine, random_state)
        count = qmc_count(shape[:-1], width, qmc_engine)
        sequence = qmc_engine, self._stream, random_state
        points = functools.partial(quasi_points, self._table.backend, shape, count, *sequence)
        return self._by.draw(shape, points, out, workers, dtype)

    def conditional(self, values: Mapping[int, float]) -> Joint:
        """Return the joint law of the other columns, in their order, given the values of some.

        Any columns of independent laws, hinv's copulas, mixtures and grids can be fixed. A column
        whose law depends on earlier ones can be fixed only together with those.

        Parameters
        ----------
        values : dict
            The value of each column that is held fixed, by its number.

        Returns
        -------
        Joint
            It shares this law's default stream, if that has a seed.

        Raises
        ------
        ValueError
            If a value is outside the support, or a column cannot be fixed. It gives the reason.

        Examples
        --------
        >>> import hinv, scipy.stats
        >>> normal = scipy.stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
        >>> hinv.Joint([normal]).conditional({1: 2.0})([0.5]).round(9)
        array([1.])
        """
        fixed = as_fixed(values, self._table.width)
        rest = rest_of(self, fixed) if fixed else copy.copy(self)
        origin = Origin(f"{self._origin.name} given {fixed}", WHOLE_LINE, 0.0)
        rest._set(_origin=origin, _stream=self._stream.copied(None))
        return rest

    def estimate(
        self,
        function: Callable[[Floats], ArrayLike],
        size: int,
        *,
        replicates: int = 16,
        random_state: Any = None,
    ) -> Estimate:
        """Return the mean of a function over independent Sobol scrambles, and its standard error.

        Parameters
        ----------
        function : callable
            It gets blocks of points, of shape (n, d), and returns a value or an array for each.
        size : int
            The number of points in each replicate, best a power of two. Memory does not grow with
            it, unless the copula is a function of your own.
        replicates : int
            The number of scrambles, 2 or more.
        random_state : None, int, SeedSequence, Generator or RandomState
            The seed of the scrambles.

        Returns
        -------
        Estimate
            The pair (value, standard_error).

        Raises
        ------
        ValueError
            If the function is NaN or infinite somewhere. It names the point.
        """
        return estimated(self, function, size, replicates, self._stream.unless(random_state))

    def report(self) -> JointReport:
        """Measure each column against its law, given the columns before it. The copula is exact.

        Returns
        -------
        Report
            It gives the worst of each figure, and has the report of each part in `parts`. For a
            density or a grid, its plot draws points over the law.

        Raises
        ------
        ValueError
            If this is a loaded or unpickled copy, which has its grids but no functions.
        """
        return joint_report(self, self._origin, self._law)

    def _archived(self) -> Archived:
        return archived_joint(self)

    def __copy__(self, memo: dict[int, Any] | None = None) -> Joint:
        """Unlike a pickle, a copy keeps the laws."""
        parts = (self._marginals, self._copula)
        marginals, copula = parts if memo is None else copy.deepcopy(parts, memo)
        clone = Joint(marginals, copula)
        clone._set(_stream=self._stream.copied(memo), _origin=self._origin, _law=self._law)
        if self._law:
            clone._take(self._table)
        return clone

    def _stored_parts(self) -> dict[str, Any]:
        stored = {"marginals": list(map(as_stored, self._marginals)), "copula": self._copula}
        if isinstance(held := self._copula, Held):
            return stored | {"copula": held.whole, "held": held.probabilities}
        return stored

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Joint:
        copula = Held(state["copula"], state["held"]) if "held" in state else state["copula"]
        self = Joint(list(map(from_stored, state["marginals"])), copula, random_state=state["seed"])
        self._set(_origin=Origin(**state["origin"]) if "origin" in state else self._origin)
        return self

    def __setstate__(self, stream: DefaultStream) -> None:
        """Take the stream from a pickle of the first release."""
        self._set(_stream=stream)

    def _why_it_is_no_law(self) -> str:
        return "and hinv inverts one variable at a time. Pass one of its `marginals`."

    def __repr__(self) -> str:
        is_one_mixture = len(self._marginals) == 1 and isinstance(self._marginals[0], Mixture)
        if self._copula is None and is_one_mixture:
            return f"<Joint of a {repr(self._marginals[0])[1:]}"
        if self._copula is None and isinstance(self._marginals[-1], (Grid, Sections)):
            return f"<Joint of {self._origin.name}>"
        return f"<Joint of {len(self._marginals)} marginals, copula {self._copula!r}>"
