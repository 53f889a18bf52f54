"""A block of points through a copula and the parts of a joint law, in both directions."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import TailWarning, warn
from .._numerics.floats import ROUNDING, Floats, Function, Mask, all_inside, has_nan
from .._sampling import arrays
from .._tables.kernels.rows import Ask, Flag, Mode, signed, unsigned
from .._tables.spline import Spline
from .._tables.table import Origin
from .columns_reference import column_mapper
from .copulas.copula import Copula
from .parts import Marginal, Part, Place
from .scores import ABOVE_ZERO, normal, normal_probabilities

# A normal score beyond this has no probability that a float holds.
_LARGEST_SCORE = 1e3
_AROUND_THE_UNIT = (-5e-324, 1 + 2.0**-52)


class Pipeline(Part):
    """The parts of a joint law under its copula. It may itself be a part of another.

    Its transforms take points as rows, fill x, which may be their input, and return flags. Errors
    count the points from `first`.
    """

    def __init__(
        self, parts: Sequence[Part], copula: Callable[[Floats], Any] | None,
        density: Function | None = None, reports: Callable[[Origin], list[Any]] | None = None,
    ) -> None:  # fmt: skip
        """`density` and `reports` stand in for those of the parts, if the whole law is known."""
        self.parts = parts
        self.copula = copula if isinstance(copula, Copula) else None
        # A function of the user's own. The caller applies it, unless this is an inner pipeline.
        self.function = None if self.copula else copula
        self._density = density
        self._reports = reports
        *starts, self.width = itertools.accumulate((part.width for part in parts), initial=0)
        self._steps = list(zip(itertools.count(), starts, parts))
        self.has_inner_function = any(part.needs_all_points for part in parts)
        self.needs_all_points = self.has_inner_function or self.function is not None
        self.calls_back = any(part.calls_back for part in parts)
        self.u_resolution = max(part.table.u_resolution for part in parts)
        self.tail_resolution = max(part.table.tail_resolution for part in parts)
        self.tail_limits = tuple(np.max([part.table.tail_limits for part in parts], 0).tolist())
        self.backend = parts[0].table.backend
        self.is_independent = self.copula is None and all(self.splines) and self.width == len(parts)
        # One call of the kernel serves all splines and histograms. The other parts follow in turn.
        self._kernels = tuple(
            each for part in parts for each in part.kernels or [None] * part.width
        )
        self._later = [(number, k, part) for number, k, part in self._steps if not part.kernels]
        self._map_columns = column_mapper(self._kernels)

    @property
    def table(self) -> "Pipeline":
        return self

    @property
    def integer_range(self) -> tuple[int, int] | None:
        ranges: list[Any] = [part.integer_range for part in self.parts]
        if not all(ranges):
            return None
        return min(low for low, _ in ranges), max(high for _, high in ranges)

    @functools.cached_property
    def has_atoms(self) -> bool:
        return any(part.has_atoms for part in self.parts)

    @functools.cached_property
    def splines(self) -> list[Spline | None]:
        return [each for part in self.parts for each in part.splines]

    @functools.cached_property
    def _is_plain(self) -> bool:
        """Whether each part is a generator with no atoms."""
        return all(isinstance(part, Marginal) for part in self.parts) and not self.has_atoms

    def __reduce__(self) -> tuple[Any, ...]:
        """A lazy job may travel, and then takes only the tables."""
        return Pipeline, (self.parts, self.copula or self.function)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return "hinv.Joint", *map(normalize_token, self.__reduce__()[1]), id(self._density)

    def of_uniforms(self, u: Floats, x: Floats, first: int = 0) -> int:
        """Map points of the cube."""
        if self.copula is None:
            return self._mapped(u, Mode.DRAW, x, first)
        columns = u.reshape(-1, self.width).T.copy()
        if not all_inside(columns, *_AROUND_THE_UNIT):
            return Flag.INVALID
        return self._mapped(self._coupled(columns, Mode.DRAW).T, Mode.SIGNED, x, first)

    def of_scores(self, z: Floats, x: Floats, first: int) -> int:
        """Map independent normal scores."""
        columns = z.T.copy().clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        if self.copula is None:
            p = normal_probabilities(self.backend, columns)
        else:
            leading = normal_probabilities(self.backend, columns[0].copy())
            with np.errstate(all="ignore"):
                p = self.copula._condition_scores(columns, self.backend)
            if self.copula._keeps_the_first:
                p[0] = leading
        if all_inside(np.abs(p), max(*self.tail_limits, ROUNDING)):
            return self._mapped(p.T, Mode.SIGNED, x, first)
        flags = self._mapped(p.T, Mode.SIGNED, x, first, unknown := np.zeros(p.shape, bool))
        x[self._spread(unknown).T if self.calls_back else unknown.T] = np.nan
        return flags

    @np.errstate(all="ignore")
    def _coupled(self, columns: Floats, mode: int) -> Floats:
        assert self.copula is not None
        first = columns[0].copy() if mode == Mode.SIGNED else signed(columns[0], mode)
        coupled = self.copula._condition(columns, mode, self.backend)
        if self.copula._keeps_the_first:
            coupled[0] = first
        return coupled

    def _mapped(
        self, u: Floats, mode: int, x: Floats, first: int, unknown: Mask | None = None
    ) -> int:
        """Map the points that have passed the copula. A part may need the columns before it."""
        for _, k, part in () if unknown is None else self._steps:
            p = u.T[k : k + part.width]
            least = np.minimum(np.where(np.signbit(p), *part.flat_below), ROUNDING)
            unknown[k : k + part.width] = np.abs(p) < least  # type: ignore[index]
        if not self._later:
            return self._map_columns(self._kernels, u, x, mode)
        work = x if x.ndim == 1 else np.empty(x.shape, order="F")
        flags = self._map_columns(self._kernels, u, work, mode)
        if flags & Flag.INVALID and mode == Mode.DRAW:
            return flags
        columns = x[:, None] if work is x else work.T
        points = range(first, first + columns.shape[1])
        for number, k, part in self._later:
            flags |= part.forward(columns, k, mode, Place(number, points, unknown))
        if work is not x:
            x[...] = work
        return flags

    def forward(self, columns: Floats, k: int, mode: int, place: Place) -> int:
        own = u = columns[k : k + self.width]
        if self.function:
            u = self.couple((unsigned(own) if mode == Mode.SIGNED else own).T).T.astype(np.float64)
            mode = Mode.DRAW
        elif self.copula:
            u = self._coupled(own, mode)
            mode = Mode.SIGNED
        unknown = _own_rows(place, k, self.width) if mode == Mode.SIGNED else None
        return self._mapped(u.T, mode, own.T, place.points[0], unknown)

    def couple(self, points: np.ndarray) -> np.ndarray:
        """Apply the user's own copula, and check what it returns."""
        assert self.function is not None
        coupled = arrays.as_real(
            "copula(u)", self.function(np.array(points, np.float64, order="C"))
        )
        if coupled.shape != points.shape:
            raise ValueError(
                f"`copula` returned shape {coupled.shape} for points of shape {points.shape}. "
                "It must keep the shape."
            )
        arrays.refuse_outside_unit(coupled, "copula(u)")
        return coupled

    def refuse_if_impossible(self, name: str) -> None:
        if self._is_plain and self.is_independent and not self.function:
            return
        if self.function is not None:
            raise ValueError(
                f"`{name}` needs to undo the copula, and yours is a function that only goes "
                "forward. Use one of hinv's copulas, or apply the marginals' `cdf` and undo it "
                "yourself."
            )
        if self.copula:
            self.copula._refuse_if_singular(name)
        for number, part in enumerate(self.parts):
            part.refuse_if_impossible(name)
            if self.copula and name in ("pdf", "logpdf") and part.has_atoms:
                raise ValueError(
                    f"There is no `{name}`: marginals[{number}] has atoms, and under a copula "
                    "their masses are integrals over boxes, which hinv does not compute."
                )

    def quickly_back(self, name: str, x: Floats) -> Floats | None:
        """Answer "to_uniform" or "to_normal" for points as rows, if none needs any care."""
        to_cdf = name == "to_uniform" and self.copula is None
        p = np.empty(x.shape, order="C" if to_cdf else "F")
        if not self._is_plain or self._map_columns(
            self._kernels, x, p, Ask.CDF if to_cdf else Ask.SIGNED
        ):
            return None
        if to_cdf:
            return None if has_nan(p) else p
        if name == "to_uniform" or not all_inside(np.abs(p), ABOVE_ZERO):
            return None
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(self._scores(p.T.reshape(self.width, -1)).T).reshape(
                x.shape
            )

    def _scores(self, p: Floats) -> Floats:
        if self.copula:
            return self.copula._uncondition_to_scores(p, self.backend)
        return normal().scores(p, Mode.SIGNED)

    def to_uniform(self, x: Floats, points: Sequence[int]) -> Floats:
        """Return the Rosenblatt transform of a block that has a row for each coordinate."""
        unknown = np.zeros(x.shape, bool) if self.copula else None
        u = unsigned(self.back(x, 0, Place(0, points, unknown)))
        if unknown is not None:  # the point's own tail is 0 to the resolution, but not what follows
            u[1:][_warned_of(self._spread(unknown)[:-1])] = np.nan
        return self._with_nan(u, x)

    def to_normal(self, x: Floats, points: Sequence[int]) -> Floats:
        """Return its normal scores."""
        p = self._before_the_copula(x, Place(0, points, unknown := np.zeros(x.shape, bool)))
        z = self._scores(p)
        if not p.all():  # on an end of the support, or past it
            z = np.where(p == 0, np.copysign(np.inf, p), z)
        z[_warned_of(self._spread(unknown) if self.copula else unknown)] = np.nan
        return self._with_nan(z, x)

    def _with_nan(self, result: Floats, x: Floats) -> Floats:
        if has_nan(x):
            result[self._spread(np.isnan(x))] = np.nan
        return result

    def _spread(self, is_missing: Mask) -> Mask:
        """A column may rest on those before it."""
        is_whole = self.is_independent or not is_missing.any()
        return is_missing if is_whole else np.logical_or.accumulate(is_missing)

    def back(self, x: Floats, k: int, place: Place) -> Floats:
        own = place._replace(unknown=_own_rows(place, k, self.width))
        p = self._before_the_copula(x[k : k + self.width], own)
        return self.copula._uncondition(p, self.backend) if self.copula else p

    def marginal_probabilities(self, point: Floats) -> Floats:
        """Return the signed probabilities that the copula has given to one point."""
        return self._before_the_copula(point[:, None], Place(0, [0]))[:, 0]

    def _before_the_copula(self, x: Floats, whole: Place, is_lost: Any = False) -> Floats:
        p = np.empty(x.shape)
        is_in_tables = self._is_plain and not self._map_columns(self._kernels, x.T, p.T, Ask.SIGNED)
        if is_in_tables and all_inside(np.abs(p), ABOVE_ZERO):
            return p
        p[...] = -0.5
        is_lost = np.array(np.broadcast_to(is_lost, x.shape[1]))
        for part, seen, k, place in self._in_turn(x, whole.points, is_lost):
            p[k : k + part.width] = part.back(seen, k, Place(*place[:2], whole.unknown))
            if self.calls_back:
                is_lost |= np.isnan(x[k : k + part.width]).any(axis=0)
        return np.nan_to_num(p, nan=-0.5) if has_nan(p) else p

    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        x = x[k : k + self.width]
        is_nan = np.isnan(x).any(axis=0) if has_nan(x) else None
        logs = self._density(x) if self._density else self._logs_of_parts(x, place.points, is_nan)
        return logs if is_nan is None else np.where(is_nan, np.nan, logs)

    def _logs_of_parts(self, x: Floats, points: Sequence[int], is_nan: Any) -> Floats:
        logs = np.zeros(x.shape[1])
        is_lost = np.zeros(logs.size, bool) if is_nan is None else is_nan.copy()
        if (plain := self._plain_logs(x)) is not None:
            logs = plain
        else:
            for part, seen, k, place in self._in_turn(x, points, is_lost):
                _add(logs, part.log_density(seen, k, place), is_lost)
        if self.copula:
            p = self._before_the_copula(
                x, Place(0, points, unknown := np.zeros(x.shape, bool)), is_lost
            )
            of_the_copula = self.copula._log_density_or_limit(p, self.backend)
            of_the_copula[_warned_of(unknown.any(axis=0) & ~is_lost)] = np.nan
            _add(logs, of_the_copula, is_lost)
        return logs

    def _plain_logs(self, x: Floats) -> Floats | None:
        """Return the sum of the marginals' own formulas, if all points lie in their bulk."""
        if not self._is_plain:
            return None
        low, high, formulas = self._bulk
        if np.count_nonzero((x > low) & (x < high)) < x.size:
            return None
        logs = np.zeros(x.shape[1])
        for formula, values in zip(formulas, x, strict=True):
            logs += formula(values)
        return logs if all_inside(logs) else None

    @functools.cached_property
    def _bulk(self) -> tuple[Floats, Floats, list[Function]]:
        each = [part.generator._logs for part in self.parts]  # type: ignore[attr-defined]
        low, high = np.transpose([far.bulk for far in each])[..., None]
        return low, high, [far.formula for far in each]

    def _in_turn(
        self, x: Floats, points: Any, is_lost: Mask
    ) -> Iterator[tuple[Part, Floats, int, Place]]:
        """Yield each part and its arguments. The caller marks the points that are lost meanwhile.

        A function of the user's sees no such point: a copy of a sound one stands in for it.
        """
        replaced = 0
        for number, k, part in self._steps:
            if part.calls_back and (lost := np.count_nonzero(is_lost)) > replaced:
                if lost == is_lost.size:
                    return
                if not replaced:
                    x, points = x.copy(), np.array(points)
                sound = int(is_lost.argmin())
                stale = is_lost & (points != points[sound])
                x[:, stale], points[stale] = x[:, sound, None], points[sound]
                replaced = int(lost)
            yield part, x, k, Place(number, points)

    def reports(self, origin: Origin) -> list[Any]:
        if self._reports:
            return self._reports(origin)
        once = functools.cache(lambda part: part.reports(origin))
        return [report for part in self.parts for report in once(part)]


def _own_rows(place: Place, k: int, width: int) -> Mask | None:
    return None if place.unknown is None else place.unknown[k : k + width]


def _warned_of(unknown: Mask) -> Mask:
    if unknown.any():
        warn(
            TailWarning(
                "A coordinate lies so far out that its tail probability is not known, or "
                "underflows. Its score, and what a copula makes of it, are NaN."
            )
        )
    return unknown


def _add(logs: Floats, more: Floats, is_lost: Mask) -> None:
    """A point that one part rules out has no density, even on a pole of another."""
    if all_inside(more):
        logs += more
        return
    is_lost |= more == -np.inf
    logs[:] = np.where(is_lost & ~np.isnan(more), -np.inf, logs + more)
