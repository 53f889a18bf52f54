"""From the points of a joint law back to its independent uniforms, and its density."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import TailWarning, warn
from .._numerics.floats import Floats, Function, all_inside, has_nan
from .._numerics.probing import probing
from .._tables.grids import Grid
from .._tables.kernels.rows import Ask, Mode, mass_between, nearer_tail, of_signed, unsigned
from .._tables.sections import Sections
from .._tables.spline import Spline
from .conditional import Conditional, Shifted
from .parameters import ByParameter
from .pipeline import Pipeline
from .scores import ABOVE_ZERO, normal


class Marginal(NamedTuple):
    """A generator's table, and what it knows of its law beyond that."""

    table: Spline
    far: Any  # the generator's `Logs`


class WayBack:
    """Undoes a `Pipeline`. Points come as rows of coordinates, and errors count them from `first`.

    A part is a `Marginal`, a `Conditional`, a grid, the sections of a density, or an inner one.
    """

    def __init__(self, parts: Sequence[Any], pipeline: Pipeline) -> None:
        self._parts = parts
        self.pipeline = pipeline
        self.density: Function | None = None

    def with_density(self, density: Function | None) -> "WayBack":
        """Return a copy that takes the log of its density from the user's own function."""
        other = WayBack(self._parts, self.pipeline)
        other.density = density
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """A lazy job may travel, and then takes only the tables."""
        return WayBack, (self._parts, self.pipeline)

    def refuse_if_impossible(self, name: str) -> None:
        """Say why a method cannot be had, before any point is looked at."""
        copula = self.pipeline.copula
        if self.pipeline.function is not None:
            raise ValueError(
                f"`{name}` needs to undo the copula, and yours is a function that only goes "
                "forward. Use one of hinv's copulas, or apply the marginals' `cdf` and undo it "
                "yourself."
            )
        if copula:
            copula._refuse_if_singular(name)
        for number, part in enumerate(self._parts):
            if isinstance(part, WayBack):
                part.refuse_if_impossible(name)
            if copula and name in ("pdf", "logpdf") and _has_atoms(part):
                raise ValueError(
                    f"There is no `{name}`: marginals[{number}] has atoms, and under a copula "
                    "their masses are integrals over boxes, which hinv does not compute."
                )

    def uniforms(self, x: Floats, first: int) -> Floats:
        """Return the Rosenblatt transform."""
        return self._with_nan(unsigned(self._independent(x, first)), x)

    def scores(self, x: Floats, first: int) -> Floats:
        """Return its normal scores."""
        p = self._before_the_copula(x, first, None)
        copula = self.pipeline.copula
        backend = self.pipeline.backend
        z = copula._uncondition_to_scores(p, backend) if copula else normal().scores(p, Mode.SIGNED)
        if not p.all():  # on an end of the support, or past it
            z = np.where(p == 0, np.copysign(np.inf, p), z)
        return self._with_nan(z, x)

    def log_density(self, x: Floats, first: int) -> Floats:
        """Return the log of the density. An atom counts by its mass."""
        logs = np.zeros(x.shape[1])
        self._add_logs(x, first, logs, needs_probabilities=False)
        return np.where(np.isnan(x).any(axis=0), np.nan, logs)

    def log_density_float(self, x: list[float]) -> float | None:
        """Return the same at one point, float by float, or None if it needs more care."""
        copula = self.pipeline.copula
        if copula and self.pipeline.is_chain:
            return None
        total = 0.0
        for k, part in enumerate(self._parts):
            log = None
            if isinstance(part, Marginal) and part.table.has_atoms:
                mass = part.far.atom_masses.get(x[k])
                log = float(np.log(mass)) if mass else None
            elif isinstance(part, Marginal):
                log = part.far.logpdf_float(x[k])
            elif isinstance(part, Conditional):
                log = part._log_density_float(x[:k], x[k])
            if log is None or not math.isfinite(log):
                return None
            total += log
        if not copula:
            return total
        pairs = zip(self._parts, x, strict=True)
        p = np.array([[part.table.kernel.ask_float(value, Ask.SIGNED)] for part, value in pairs])
        if np.abs(p).min() <= max(self.pipeline.tail_limits):
            return None
        with np.errstate(all="ignore"):
            return total + float(copula._log_density(p, self.pipeline.backend)[0])

    def _with_nan(self, result: Floats, x: Floats) -> Floats:
        if has_nan(x):
            is_nan = np.isnan(x)
            if not self.pipeline.is_independent:  # a column rests on those before it
                is_nan = np.logical_or.accumulate(is_nan)
            result[is_nan] = np.nan
        return result

    def _independent(self, x: Floats, first: int) -> Floats:
        p = self._before_the_copula(x, first, None)
        copula = self.pipeline.copula
        return copula._uncondition(p, self.pipeline.backend) if copula else p

    def _add_logs(
        self, x: Floats, first: int, logs: Floats, *, needs_probabilities: bool
    ) -> Floats:
        if self.density:
            _add(logs, self.density(x))
            return self._independent(x, first) if needs_probabilities else np.full(x.shape, -0.5)
        copula = self.pipeline.copula
        p = self._before_the_copula(x, first, logs, needs_probabilities or bool(copula))
        if copula is None:
            return p
        _add(logs, copula._log_density_or_limit(p, self.pipeline.backend))
        return copula._uncondition(p, self.pipeline.backend) if needs_probabilities else p

    def _before_the_copula(
        self, x: Floats, first: int, logs: Floats | None, needs_probabilities: bool = True
    ) -> Floats:
        """Return each part's signed probabilities, and add its log density to any `logs`."""
        p = np.full(x.shape, -0.5)
        for number, part in enumerate(self._parts):
            k, end = self.pipeline.starts[number : number + 2]
            own_logs = None
            if isinstance(part, Marginal):
                if needs_probabilities:
                    p[k] = _of_a_marginal(part, x[k], number)
                own_logs = None if logs is None else _log_of_a_marginal(part, x[k])
            elif isinstance(part, Conditional):
                _of_a_conditional(part, x[: k + 1], first, number, p[k], logs)
            elif isinstance(part, Sections):
                p[k], density, has_ended = part.back(x[k - 1], x[k])
                own_logs = np.log(density)
                is_unknown = has_ended if logs is None else np.isnan(density)
                if is_unknown.any():
                    _warn_of_sections(part)
                if logs is not None:  # the table of x has ended too, and so rules nothing out
                    logs[is_unknown] = np.nan
            elif isinstance(part, Grid):
                p[k:end], own_logs = part.back(x[k:end])
            elif logs is None:
                p[k:end] = part._independent(x[k:end], first)
            else:
                p[k:end] = part._add_logs(
                    x[k:end], first, logs, needs_probabilities=needs_probabilities
                )
            if logs is not None and own_logs is not None:
                _add(logs, own_logs)
        return np.nan_to_num(p, nan=-0.5) if has_nan(p) else p

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return (
            self.pipeline.__dask_tokenize__(),
            normalize_token(list(self._parts)),
            id(self.density),
        )


def _add(logs: Floats, more: Floats) -> None:
    """A point that one part rules out has no density, even on a pole of another."""
    logs[:] = np.where((logs == -np.inf) | (more == -np.inf), -np.inf, logs + more)


def _has_atoms(part: Any) -> bool:
    if isinstance(part, WayBack):
        return any(map(_has_atoms, part._parts))
    if isinstance(part, Conditional):
        return bool(part._by.table.has_atoms)
    return isinstance(part, Marginal) and part.table.has_atoms


def _middle_of_the_step(before: Floats, at: Floats) -> Floats:
    below = (unsigned(before) + unsigned(at)) / 2
    return nearer_tail(below, (of_signed(before, Ask.SF) + of_signed(at, Ask.SF)) / 2)


def _of_a_marginal(part: Marginal, x: Floats, number: int) -> Floats:
    table, far = part

    def signed_tail(points: Floats) -> Floats:
        p = table.ask(points, Ask.SIGNED)
        v = np.abs(p)
        if not all_inside(v, max(table.tail_limits)):
            for question, half in ((Ask.CDF, np.signbit(p)), (Ask.SF, ~np.signbit(p))):
                far.mend(question, points[half], tails := v[half])
                p[half] = np.copysign(tails, p[half])
        return p

    found = signed_tail(x)
    if table.has_atoms:
        found = _middle_of_the_step(signed_tail(np.nextafter(x, -np.inf)), found)
    low, high = table.support
    lost = x[np.abs(found) < ABOVE_ZERO]
    for value in lost[(lost > low) & (lost < high)][:1].tolist():
        warn(
            TailWarning(
                f"marginals[{number}] has a tail probability under {ABOVE_ZERO:.0e} at {value:g}. "
                "Its score, and what a copula makes of it, are not accurate so far out."
            )
        )
    return found


def _log_of_a_marginal(part: Marginal, x: Floats, log_scale: Any = 0.0) -> Floats:
    """A scale divides a density, and leaves an atom's mass as it is."""
    with probing():
        if not part.table.has_atoms:
            return part.far.logpdf(x) - log_scale
        logs = part.far.logpmf(x)
        between = logs == -np.inf
        logs[between] = part.far.logpdf(x[between]) - np.broadcast_to(log_scale, x.shape)[between]
    return logs


def _of_a_conditional(
    part: Conditional, x: Floats, first: int, number: int, p: Floats, logs: Floats | None
) -> None:
    """Fill in p for the last row of x. The user's function sees no point that is ruled out."""
    is_sound = ~np.isnan(x[:-1]).any(axis=0)
    at = np.flatnonzero(is_sound if logs is None else is_sound & (logs > -np.inf))
    if not at.size:
        return
    theta = part._parameters(x[:-1, at].T, number)
    points: Any = first + at
    part._refuse_if_wrong(theta, points, number)
    if isinstance(part, Shifted):
        p[at], log_density = _of_a_shifted(part, x[-1, at], theta, points, number)
    else:
        p[at], log_density = _of_many_laws(part._by, x[-1, at], theta, number)
    if logs is not None:
        own = np.zeros(logs.size)
        own[at] = log_density()
        _add(logs, own)


def _of_many_laws(
    by: ByParameter, x: Floats, theta: list[Floats], number: int
) -> tuple[Floats, Callable[[], Floats]]:
    """Return the signed probabilities, and a function that gives the logs of the densities."""
    table = by.table
    p = table.signed_tail(x, theta)
    by.warn_of_ends(by.flags_of(by.is_beyond(x, theta, p), p), f"marginals[{number}]")
    if table.has_atoms:
        p = _middle_of_the_step(table.signed_tail(np.nextafter(x, -np.inf), theta), p)

    def log_density() -> Floats:
        masses = table.masses(x, theta)
        return np.log(np.where(masses > 0, masses, table.density(x, theta)))

    return p, log_density


def _of_a_shifted(
    part: Shifted, x: Floats, theta: list[Floats], points: Any, number: int
) -> tuple[Floats, Callable[[], Floats]]:
    """The same for a generator's column."""
    marginal = Marginal(table := part._by.table, part.family._logs)
    loc, scale, *window = theta
    z = part._standard(x, theta)
    p = _of_a_marginal(marginal, z, number)
    log_mass: Any = 0.0
    if window:
        low, high = (part._standard(end, theta) for end in window)
        flags = part._in_windows(np.full(x.size, 0.5), low, high, Mode.DRAW)
        part._speak_of_windows(theta, flags, points, number)
        before, after = (table.ask(end, Ask.SIGNED) for end in (np.nextafter(low, -np.inf), high))
        mass = mass_between(before, after)
        below, above = (
            np.minimum(mass_between(*pair) / mass, 1) for pair in ((before, p), (p, after))
        )
        p = np.select([x < window[0], x > window[1]], [-0.0, 0.0], nearer_tail(below, above))
        log_mass = np.where((x < window[0]) | (x > window[1]), np.inf, np.log(mass))

    def log_density() -> Floats:
        logs = _log_of_a_marginal(marginal, z, np.log(scale))
        logs = np.where(scale > 0, logs, np.where(x == loc, log_mass, -np.inf))  # one atom
        return np.where(log_mass == np.inf, -np.inf, logs - log_mass)

    return p, log_density


def _warn_of_sections(table: Sections) -> None:
    warn(
        TailWarning(
            "A point lies beyond the table of the density, which leaves out tails with a mass "
            f"under {table.u_resolution:g}. Its tail is given as 0. A copy, which does not have "
            "the function, gives NaN for its density."
        )
    )
