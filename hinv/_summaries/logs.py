"""Logs and masses, by the law's own functions where there are any, and else by the table."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._errors import TailWarning, warn
from .._laws.floats import ROUNDING, Floats, Mask
from .._laws.law import LOWER, UPPER, Function, Law, Source
from .._table.rows import CONSTANT, INVERSE_WIDTH, Ask, rounds
from .._table.table import Table
from .far_tails import log_integral, log_sum

# The quantiles between which a formula is held against the CDF, which also gives its constant.
_LEVELS, _WIDTH = np.linspace(0.02, 0.97, 15) + 1e-3 * math.sqrt(2), 0.01
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Within this many roundings, that constant is taken as exactly 1.
_SAME = 1e4
# A computed tail keeps its digits down to the first probability, and a formula to the second.
_COMPUTED_DEPTH, _UNDERFLOW = 1e-6, 1e-290


def _formula(law: Law, masses: bool) -> Function | None:
    """Return the log of the density or of the masses, up to a constant, if it holds everywhere."""
    functions, origin = law.functions, law.provenance
    if law.structure.discrete and not masses:
        return lambda x: np.full(x.size, -np.inf)
    if own := functions.own_logpmf if masses else functions.own_logpdf:
        return own
    if origin.standard and (place := origin.loc_scale):
        inner = _formula(origin.standard, masses)
        return inner and (lambda x: inner(place.standard(x)) - math.log(place.scale))
    if origin.source is Source.COMPONENTS and origin.parts:
        parts = [(w, part, f) for w, part in origin.parts if (f := _formula(part, masses))]
        if len(parts) == len(origin.parts):
            return lambda x: np.logaddexp.reduce(
                [np.log(w) + _inside(p, f, x) for w, p, f in parts]
            )
    if masses or origin.source not in (Source.CDF, Source.SPLICED, Source.HAZARD):
        return None
    pdf = functions.pdf
    return functions.logpdf or (pdf and (lambda x: np.log(pdf(x))))


def _inside(law: Law, function: Function, x: Floats) -> Floats:
    logs = np.where(np.isnan(x), np.nan, -np.inf)
    inside = (x >= law.support[LOWER]) & (x <= law.support[UPPER]) & np.isfinite(x)
    logs[inside] = function(x[inside])
    return logs


def _has_exact_tail(law: Law, side: int) -> bool:
    by_formula = law.provenance.source in (
        Source.CDF,
        Source.CDF_ALONE,
        Source.HAZARD,
        Source.COMPONENTS,
    )
    return by_formula and not (
        law.tail_noise(side) or law.provenance.error or law.structure.discrete
    )


class Logs:
    """The functions of a generator that may reach past its table."""

    def __init__(self, table: Table, law: Law | None) -> None:
        self._table = table
        self._law = law if law and law.provenance.source is not Source.TABLE else None

    def __reduce__(self) -> tuple[type, tuple[Table, None]]:
        """A lazy job may travel, and then takes only the table, as a generator's pickle does."""
        return Logs, (self._table, None)

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return self._table.__dask_tokenize__(), id(self._law)

    @functools.cached_property
    def _logpdf(self) -> Function | None:
        """A density beside a CDF may have any constant, which the CDF then tells."""
        if not (law := self._law) or law.discrepancy or not (formula := _formula(law, False)):
            return None
        a, b = self._table.quantiles(LOWER, np.array([_LEVELS, _LEVELS + _WIDTH]))
        x = (a + b) / 2 + (b - a) / 2 * _NODES[:, None]
        terms = _inside(law, formula, x.ravel()).reshape(x.shape) + np.log(
            _WEIGHTS[:, None] * (b - a) / 2
        )
        gaps = np.logaddexp.reduce(terms) - np.log(
            law.tail_anywhere(LOWER, b) - law.tail_anywhere(LOWER, a)
        )
        gaps = gaps[np.isfinite(gaps)]
        constant = float(np.median(gaps)) if gaps.size and law.provenance.checkable else 0.0
        if law.provenance.library or abs(constant) < _SAME * ROUNDING:
            constant = 0.0
        if law.provenance.parts and gaps.size and np.median(np.abs(gaps)) > 1e-3:
            return None  # a component has a constant of its own
        return lambda x: _inside(law, formula, x) - constant

    @functools.cached_property
    def _logpmf(self) -> Function | None:
        law = self._law
        formula = _formula(law, True) if law and not law.discrepancy else None
        return functools.partial(_inside, law, formula) if law and formula else None

    def logpdf(self, x: Floats) -> Floats:
        """Return the log of the density, which leaves out the atoms."""
        logs = self._logpdf(x) if self._logpdf else np.full(x.size, np.nan)
        if (missing := np.isnan(logs)).any():
            self._warn_beyond(x[missing], "logpdf")
            logs[missing] = np.log(self._table.ask(x[missing], Ask.PDF))
        return logs

    def pmf(self, x: Floats) -> Floats:
        """Return the mass of each x."""
        table, law = self._table, self._law
        if self._logpmf:
            return np.exp(self._logpmf(x))
        rows, pair = table.rows, np.array([np.nextafter(x, -np.inf), x])
        is_atom = np.isin(x, rows[rows[:, INVERSE_WIDTH] == 0, CONSTANT])
        if (is_smooth := bool((rows[:, INVERSE_WIDTH] > 0).any())) and table.float_limited:
            is_atom &= (x < table.float_limited[0]) | (
                x > table.float_limited[1]
            )  # a steep density
        if law:
            is_atom |= np.isin(x, law.structure.atoms)
        if rounds(rows).any():
            is_atom |= np.rint(x - table.offset) + table.offset == x
        below, above = (self._tail(side, pair) for side in (LOWER, UPPER))
        masses = np.where(below[1] < 0.5, below[1] - below[0], above[0] - above[1])
        if not is_smooth and not (law and law.structure.atoms.size):
            self._warn_beyond(x, "pmf")
        is_atom &= masses > is_smooth * min(
            table.u_resolution, 2 * max(table.tail_limits)
        )  # a flat tail
        return np.where(np.isnan(x), np.nan, np.where(is_atom, masses, 0))

    def _tail(self, side: int, x: Floats) -> Floats:
        if self._law and not self._law.reaches_infinity:
            return self._law.tail_anywhere(side, x).clip(0, 1)
        return self._table.ask(x, Ask.SF if side else Ask.CDF)

    def log_tail(self, side: int, x: Floats) -> Floats:
        """Return the log of the CDF, or of the survival function."""
        v = self._tail(side, x)
        logs, (low, high) = np.log(v), self._table.support
        logs[v > 0.5] = np.log1p(-self._tail(1 - side, x[v > 0.5]))
        limit, law = self._table.tail_limits[side], self._law
        is_exact = bool(law and limit <= ROUNDING and _has_exact_tail(law, side))
        depth = _UNDERFLOW if is_exact else min(max(_COMPUTED_DEPTH, 1e3 * limit), 0.1)
        far = ~(v >= depth) & (x < high) & ((x > low) | (x == low) & bool(self._logpmf))
        for way in self._far_ways(side):
            if far.any():
                found = way(x[far])
                at = np.flatnonzero(far)[np.isfinite(found)]
                logs[at], far[at] = found[np.isfinite(found)], False
        if not is_exact:
            self._warn_beyond(x[far], "logsf" if side else "logcdf")
        return logs

    def _far_ways(self, side: int) -> Iterator[Callable[[Floats], Floats]]:
        if not (law := self._law):
            return
        own = law.functions.logsf if side else law.functions.logcdf
        # Where that is only the log of a rough tail function, the density does better.
        if (
            own
            and law.provenance.source is Source.CDF
            and self._table.tail_limits[side] <= ROUNDING
        ):
            yield own
        if self._logpmf:
            anchor = float(self._table.quantiles(LOWER, np.array([0.5]))[0])
            yield functools.partial(log_sum, self._logpmf, side, anchor)
        elif self._logpdf and not law.structure.atoms.size:
            yield functools.partial(log_integral, self._logpdf, law.support[side])

    def _warn_beyond(self, x: Floats, name: str) -> None:
        table = self._table
        inside: Mask = (x >= table.support[LOWER]) & (x <= table.support[UPPER]) & np.isfinite(x)
        for side, limit in enumerate(table.flat_below):
            edge = table.quantiles(side, np.array([limit]))[0]
            if limit and (beyond := inside & ((x > edge) if side else (x < edge))).any():
                cause = "this law has no formula for it" if self._law else "this copy has no law"
                warn(
                    TailWarning(
                        f"`{name}` is not accurate at x = {x[beyond.argmax()]:.6g}: the table ends "
                        f"at {edge:.6g}, and {cause}. Build it with a smaller `tail_limit`."
                    )
                )
