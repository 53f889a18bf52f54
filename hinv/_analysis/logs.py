"""A generator's functions of x: from its table, and from its law where the table has ended."""

import functools
import math
from typing import Any

import numpy as np

from .._errors import TailWarning, warn
from .._laws.base import FLOATS_INSIDE, SMALL_SCALE, Law, limit_of_logs, unknown
from .._numerics.accuracy import DEEPEST
from .._numerics.far_tails import log_integral_nearby
from .._numerics.floats import (
    EMPTY,
    LOWER,
    ROUNDING,
    SIDE_NAMES,
    UPPER,
    Floats,
    Function,
    Mask,
    all_inside,
    ulp,
)
from .._numerics.probing import probing
from .._tables.kernels.forward import LIGHT_ROW, is_in_a_valley
from .._tables.kernels.rows import (
    Ask,
    Mode,
    evaluate_rows,
    first_values,
    mass_between,
    rounds,
)
from .._tables.kernels.tail_reference import ROUNDS
from .._tables.spline import Spline

# A tail function that is 0 within this share of the tail's length past the table has reached the
# law's end. An underflow takes ten times as long, even in a tail like Gumbel's.
_ENDS_WITHIN = 0.25
# A formula whose log is this far from that of a far tail's pieces has underflowed, or is noisy.
_STRAYS = 1e-3
# Down to here, even 1 - cdf has all the digits of its log.
SHALLOW = 1e-6
_FAR_FROM_UNDERFLOW = 1e-30
# A tail's log is the table's own while that has this relative error at most.
_DIGITS = 1e-9
# The masses of up to this many integers are kept, from this tail probability inwards.
_MOST_KEPT = 2**16
_KEPT_FROM = 1e-12
# A valley has under this share of the mean density.
_THIN = 1e-3
_AS_NAN = "is not known, and is given as NaN,"
_FUNCTIONS = {Ask.CDF: "cdf", Ask.SF: "sf"}


def trusted_down_to(law: Law, table: Spline, side: int) -> float:
    """Return the `limit` for `Law.log_tail`. A table may go further than the law's `tail` holds."""
    limit = table.tail_limits[side]
    if not table.tails[side].join:
        return max(limit, ROUNDING)
    v = np.geomspace(max(limit, ROUNDING), SHALLOW, 16)
    x = table.quantiles(side, v)
    holds = np.abs(law.tail_anywhere(side, x) - table.ask(x, Ask.CDF + side)) <= _STRAYS * v
    return float(v[0]) if holds.all() else SHALLOW


class Logs:
    """The functions of a generator that may reach past its table."""

    def __init__(self, table: Spline, law: Law | None) -> None:
        self._table = table
        self._has_law = law is not None
        # A law whose functions disagree has none that can be trusted further than the table.
        is_sound = law and not law.discrepancy
        self._law = law if is_sound else None
        # The table's own values under these lie beyond it, by more than their error.
        self.least = tuple(limit * (1 - table.tail_resolution) for limit in table.tail_limits)
        self._least_with_digits = min(table.u_resolution / _DIGITS, 0.5)

    def __reduce__(self) -> tuple[type, tuple[Spline, None]]:
        """A lazy job may travel, and then takes only the table, as a generator's pickle does."""
        return Logs, (self._table, None)

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return self._table.__dask_tokenize__(), id(self._law)

    @functools.cached_property
    def reach(self) -> tuple[float, float]:
        """The quantiles at both tail limits."""
        table = self._table
        low, high = (table.quantiles(side, np.array([v]))[0] for side, v in enumerate(self.least))
        return float(low), float(high)

    @functools.cached_property
    def _trusted(self) -> list[float]:
        assert self._law
        return [trusted_down_to(self._law, self._table, side) for side in (LOWER, UPPER)]

    @functools.cached_property
    def _support(self) -> tuple[float, float]:
        """The support, with an end that the law has and does not declare."""
        table = self._table
        ends = list(self._table.support)
        for side, limit in enumerate(table.tail_limits):
            last, median = table.quantiles(side, np.array([max(limit, ROUNDING), 0.5]))
            past = np.array([last + _ENDS_WITHIN * (last - median)])
            is_inside = ends[LOWER] < past[0] < ends[UPPER]
            if self._law and is_inside and self._law.log_tail(side, past, limit)[0] == -np.inf:
                ends[side] = float(last if limit >= ROUNDING else self.reach[side])
        return ends[LOWER], ends[UPPER]

    def mend(self, question: int, x: Floats, answers: Floats) -> None:
        """Replace the table's answers where x lies beyond it, or in a valley."""
        if question == Ask.PDF:
            self._mend_densities(x, answers)
            return
        side = int(question == Ask.SF)
        if (beyond := self._past_the_limit(side, x, answers)).any():
            with probing():
                logs = self._far_log_tail(side, x[beyond])
                answers[beyond] = np.where(np.isnan(logs), answers[beyond], np.exp(logs))
            if self._table.tail_limits[side] > DEEPEST:  # or it is as good as an underflow
                self._warn(_FUNCTIONS[question], x[beyond][np.isnan(logs)], "is not accurate")

    @probing()
    def _mend_densities(self, x: Floats, densities: Floats) -> None:
        is_unsure = (
            self._beyond(x) | np.isin(x, self._table.support) | self._in_valleys(x, math.inf)
        )
        if not self._table.has_density or not (x := x[is_unsure]).size:
            return
        logs = self._log_density(x)
        table = self._table
        underflows = np.where(x < self.reach[UPPER], *table.tail_limits) <= DEEPEST
        is_missing = np.isnan(logs)
        logs[is_missing] = self._table_logs(x[is_missing])
        is_known = ~is_missing | (underflows & self._beyond(x))
        logs[~is_known] = self._or_unknown("pdf", x[~is_known], logs[~is_known])
        densities[is_unsure] = np.exp(logs)

    def is_left_out(self, low: float, high: float) -> bool:
        """Say, with a warning, whether the law has mass in a window where the table has none."""
        for side, x in enumerate(np.array([[high], [low]])):
            v = self._table.ask(x, Ask.SF if side else Ask.CDF)
            if not v[0] and self._table.flat_below[side] and self._past_the_limit(side, x, v)[0]:
                with probing():
                    is_empty = np.exp(self._far_log_tail(side, x)[0]) == 0
                if not is_empty:
                    warn(
                        TailWarning(
                            f"The expectation is not known, and is given as NaN: the table's "
                            f"{SIDE_NAMES[side]} tail ends before x = {x[0]:.6g}."
                        )
                    )
                    return True
        return False

    def _beyond(self, x: Floats) -> Mask:
        low, high = self._table.support
        return ((x < self.reach[LOWER]) & (x >= low)) | ((x > self.reach[UPPER]) & (x <= high))

    def _past_the_limit(self, side: int, x: Floats, v: Floats) -> Mask:
        low, high = self._table.support
        return (v < self.least[side]) & (x >= low) & (x < high) & (x > -math.inf)

    def _log_density(self, x: Floats) -> Floats:
        logs = self._law.log_density(x) if self._law else np.full(x.size, np.nan)
        return np.where(np.isinf(x), -np.inf, logs)

    def _far_log_tail(self, side: int, x: Floats) -> Floats:
        """A formula that gives far more than the table's limit has broken down."""
        if not self._law:
            return np.full(x.size, np.nan)
        limit = self._table.tail_limits[side]
        logs = self._law.log_tail(side, x, self._trusted[side])
        return np.where(logs <= math.log(2 * limit), logs, np.nan)

    def _has_underflowed(self, x: Floats, logs: Floats) -> Mask:
        if not (is_zero := (logs == -np.inf) & self._beyond(x)).any():
            return is_zero
        return is_zero & (x > self._support[LOWER]) & (x < self._support[UPPER])

    @np.errstate(all="ignore")
    def logpdf(self, x: Floats) -> Floats:
        """Return the log of the density, which leaves out the atoms."""
        if all_inside(x, *self.bulk) and all_inside(logs := self.formula(x)):
            return logs
        return self._any_logpdf(x)

    @probing()
    def _any_logpdf(self, x: Floats) -> Floats:
        logs = self._log_density(x)
        own = self._table_logs(x)
        is_missing = np.isnan(logs) | self._has_underflowed(x, logs) | self._strays(x, logs, own)
        logs[is_missing] = self._or_unknown("logpdf", x[is_missing], own[is_missing])
        return logs

    def _table_logs(self, x: Floats) -> Floats:
        """Return the table's log density. On an end that its pieces lead to, that is a limit."""
        table = self._table
        logs = table.ask(x, Ask.LOG_PDF)
        for tail, end in zip(table.tails, table.support, strict=True):
            if tail.join and math.isfinite(end) and (is_on_it := x == end).any():
                inward = -tail.outward * math.ulp(max(abs(end), SMALL_SCALE)) * 16 * FLOATS_INSIDE
                logs[is_on_it] = limit_of_logs(*table.ask(end + inward, Ask.LOG_PDF))
        return logs

    def _strays(self, x: Floats, logs: Floats, own: Floats) -> Mask:
        """Say where a formula has given out among the pieces, as a plain density's log does."""
        lower, upper = self._table.tails
        is_among = (lower.join > 0) & (x < lower.edge) & (x > self.reach[LOWER])
        is_among |= (upper.join > 0) & (x > upper.edge) & (x < self.reach[UPPER])
        return is_among & (own < math.log(_FAR_FROM_UNDERFLOW)) & ~(np.abs(logs - own) < _STRAYS)

    def _or_unknown(self, name: str, x: Floats, logs: Floats) -> Floats:
        """Return the table's log densities, with NaN and a warning where it cannot tell them."""
        if not self._table.has_density:
            return logs
        is_far = self._warn(name, x, _AS_NAN, self._beyond(x))
        is_deep = self._in_valleys(x, LIGHT_ROW * self._table.u_resolution)
        if is_deep.any():
            warn(
                TailWarning(
                    f"`{name}` is not known, and is given as NaN, at x = {x[is_deep][0]:.6g}: "
                    f"the law has too little mass there for the table, and {self._lack}."
                )
            )
        return np.where(is_far | is_deep, np.nan, logs)

    @functools.cached_property
    def formula(self) -> Function:
        """The law's log density, for points in the `bulk`."""
        law = self._law
        return law.density_formula if law else unknown

    @functools.cached_property
    def bulk(self) -> tuple[float, float]:
        """The stretch in which no formula is near to underflow."""
        if not self._law:
            return math.inf, -math.inf
        with probing():  # a formula may find its constant on its first call
            self._law.log_density(self._table.quantiles(LOWER, np.array([0.5])))
        low, high = self._law.support
        depths = np.maximum(self.least, _FAR_FROM_UNDERFLOW) * [-1, 1]
        first, last = self._table.kernel.run(Mode.SIGNED, depths).tolist()
        return max(low, first), min(high, last)

    def logcdf(self, x: Floats) -> Floats:
        """Return the log of the CDF."""
        return self._log_tail(LOWER, x)

    def logsf(self, x: Floats) -> Floats:
        """Return the log of the survival function."""
        return self._log_tail(UPPER, x)

    def _log_tail(self, side: int, x: Floats) -> Floats:
        """The table serves where it has the digits."""
        p = self._table.ask(x, Ask.SIGNED)
        v = np.abs(p)
        is_small = np.signbit(p) != side
        is_plain = all_inside(v, self._least_with_digits)
        kept = v if is_plain else np.fmax(v, self._least_with_digits)
        logs = np.where(is_small, np.log(kept), np.log1p(-kept))
        if is_plain:
            return logs
        is_rough = ~(v > self._least_with_digits)
        with probing():
            if np.count_nonzero(at := is_rough & is_small):
                logs[at] = self._log_or_unknown(side, x[at])
            if np.count_nonzero(at := is_rough & ~is_small):
                logs[at] = np.log1p(-np.exp(self._log_of_small_tail(1 - side, x[at])[0]))
        return logs

    def _log_or_unknown(self, side: int, x: Floats) -> Floats:
        logs, is_unknown = self._log_of_small_tail(side, x)
        is_unknown |= self._has_underflowed(x, logs)
        logs[self._warn("logsf" if side else "logcdf", x, _AS_NAN, is_unknown)] = np.nan
        return logs

    def _log_of_small_tail(self, side: int, x: Floats) -> tuple[Floats, Mask]:
        """Return the logs, and where they are only the table's though it has ended."""
        v = self._table.ask(x, Ask.SF if side else Ask.CDF)
        beyond = self._past_the_limit(side, x, v)
        logs = np.full(x.size, np.nan)
        if count := np.count_nonzero(beyond):
            logs[beyond] = self._far_log_tail(side, x[beyond])
        if self._law and count < x.size:
            logs[~beyond] = self._law.log_tail(side, x[~beyond], self._trusted[side])
        own = np.log(v)
        is_missing = np.isnan(logs)
        if (far := ~(beyond | is_missing) & (v < ROUNDING) & (v > 0)).any():
            is_missing[far] = ~self._agrees(side, x[far], logs[far], own[far])
        return np.where(is_missing, own, logs), beyond & is_missing

    def _agrees(self, side: int, x: Floats, logs: Floats, own: Floats) -> Mask:
        """Say where the law's log of a tail is the table's, within its promise and 2 ulp of x."""
        inner = x + (2 - 4 * side) * ulp(x)
        leeway = np.log(self._table.ask(inner, Ask.CDF + side)) - own
        return np.abs(logs - own) < self._table.tail_resolution + 2 * leeway

    @np.errstate(all="ignore")
    def log_mass(self, low: Floats, high: Floats) -> Floats:
        """Return the log of the mass of each window, ends included."""
        table = self._table
        before = np.nextafter(low, -np.inf)
        p = table.ask(before, Ask.SIGNED)
        logs = np.log(mass_between(p, table.ask(high, Ask.SIGNED)))
        is_rough = np.isnan(table.kernel.run(Mode.DRAW, 0.5, low, high))
        for side in (LOWER, UPPER):
            if not (at := is_rough & (np.signbit(p) != side)).any():
                continue
            inner, outer = (before[at], high[at]) if side else (high[at], before[at])
            whole = self._log_tail(side, inner)
            with probing():
                rest = self._log_of_small_tail(side, outer)[0]
                narrow = log_integral_nearby(self._log_density, low[at], high[at])
            share = -np.expm1(rest - whole)
            logs[at] = np.where(share > SHALLOW, whole + np.log(share), narrow)
            logs[np.flatnonzero(at)[whole == -np.inf]] = -np.inf
        return logs

    def logpmf(self, x: Floats) -> Floats:
        """Return the log of the mass of each x."""
        return self._masses("logpmf", x)

    def pmf(self, x: Floats) -> Floats:
        """Return the mass of each x."""
        return self._masses("pmf", x)

    def _masses(self, name: str, x: Floats) -> Floats:
        values, kept = self._kept_masses
        if not values.size:
            return self._any_masses(name, x)
        at = np.fmin(np.fmax(x - (values[0] - 0.5), 0), values.size - 1).astype(np.intp)
        masses = kept[name].take(at)
        if np.count_nonzero(is_other := values.take(at) != x):
            masses[is_other] = self._any_masses(name, x[is_other])
        return masses

    @functools.cached_property
    def _kept_masses(self) -> tuple[Floats, dict[str, Floats]]:
        """The usual values of a count, with their masses and the logs of those."""
        depths = np.maximum(self.least, _KEPT_FROM) * [-1, 1]
        low, high = self._table.kernel.run(Mode.SIGNED, depths).tolist()
        if not (self.is_discrete and high - low < _MOST_KEPT and max(-low, high) < 2**52):
            return EMPTY, {}
        values = low + np.arange(math.floor(high - low) + 1.0)
        return values, {name: self._any_masses(name, values) for name in ("pmf", "logpmf")}

    @probing()
    def _any_masses(self, name: str, x: Floats) -> Floats:
        found = self._law.log_masses(x) if self._law else unknown(x)
        found = np.exp(found) if name == "pmf" else found
        if np.count_nonzero(missing := np.isnan(found) & ~np.isnan(x)):
            steps = self._steps(name, x[missing])
            found[missing] = steps if name == "pmf" else np.log(steps)
        return found

    @functools.cached_property
    def is_discrete(self) -> bool:
        """Whether the law has no density. One that is too narrow for its floats still has one."""
        return not (self._table.has_density or self._table.float_limited)

    def _steps(self, name: str, x: Floats) -> Floats:
        """Return the steps of the CDF, from the tail that keeps its digits."""
        table = self._table
        masses = np.empty(x.size)
        is_unknown = np.zeros(x.size, bool)
        is_upper = table.ask(x, Ask.CDF) > 0.5
        for side, half in enumerate((~is_upper, is_upper)):
            before, is_lost = self._log_of_small_tail(side, np.nextafter(x[half], -np.inf))
            at, is_also_lost = self._log_of_small_tail(side, x[half])
            masses[half] = np.abs(np.exp(at) - np.exp(before))
            is_unknown[half] = is_lost if side else is_also_lost
        if name == "pmf":  # past the deepest table, a mass is as good as an underflow
            is_unknown &= np.where(is_upper, *table.tail_limits[::-1]) > DEEPEST
        is_unknown &= np.isin(x, table.support) | (not self._table.has_density)
        masses[self._warn(name, x, _AS_NAN, is_unknown, of_masses=True)] = np.nan
        if not self._table.has_density:
            return np.where(self._may_be_atoms(x) | self._beyond(x), masses, 0)
        # The constant end of a tail is no atom.
        least = min(table.u_resolution, 2 * max(table.tail_limits))
        return np.where(self._may_be_atoms(x) & ~(masses <= least), masses, 0)

    def _may_be_atoms(self, x: Floats) -> Mask:
        table = self._table
        rows = self._table.rows
        is_atom = np.isin(x, table.constants())
        if self._table.has_density and table.float_limited:
            is_atom &= ~table.is_float_limited(x)
        if self._law:
            is_atom |= np.isin(x, self._law.atoms)
        if rounds(rows).any() or any(tail.pieces[:, ROUNDS].any() for tail in table.tails):
            is_atom |= np.rint(x - table.offset) + table.offset == x
        return is_atom

    def _in_valleys(self, x: Floats, least: float) -> Mask:
        """Say where x lies in a wide row away from the tails, with a mass under `least`."""
        edges, masses = self._light_rows
        return masses[edges.searchsorted(x, side="right")] < least

    @functools.cached_property
    def _light_rows(self) -> tuple[Floats, Floats]:
        """The least x of each row and its gap, and the mass of those that lie in a valley."""
        table = self._table
        low, median, high = table.quantiles(LOWER, np.array([0.01, 0.5, 0.99]))
        edges, masses = [], []
        for side in (LOWER, UPPER):
            rows = table.half(side)
            first, last = table.spans(side)
            x = first_values(rows, table.offset)
            widths = np.abs(evaluate_rows(rows, last, table.offset) - x)
            is_light = is_in_a_valley(rows, last, table.u_resolution)
            # Beside a kink, a pole or an atom, rows are light because they are narrow.
            is_light &= (last - first) * (high - low) < _THIN * widths
            edges.append(x[:: 1 - 2 * side])
            masses.append(np.where(is_light, last - first, np.inf)[:: 1 - 2 * side])
        outside = [np.inf]
        borders = np.concatenate([edges[LOWER], [median], edges[UPPER]])
        return borders, np.concatenate([outside, *masses, outside])

    @property
    def _lack(self) -> str:
        return (
            "the law has no formula that holds there" if self._has_law else "this copy has no law"
        )

    def _warn(
        self, name: str, x: Floats, verdict: str, is_far: Any = True, *, of_masses: bool = False
    ) -> Mask:
        """Say that the table has ended before the far points. Return those of which it is so."""
        table = self._table
        is_far = np.broadcast_to(is_far, x.shape).copy()
        if not is_far.any():
            return is_far
        is_upper = table.ask(x, Ask.CDF) > 0.5
        for side in (LOWER, UPPER):
            # On the very end of the support, a table that reaches it is right.
            if not table.flat_below[side] or (self._table.has_density and not of_masses):
                is_far &= x != table.support[side]
            if (own := x[is_far & (is_upper == side)]).size:
                warn(
                    TailWarning(
                        f"`{name}` {verdict} at x = {own[0]:.6g}, because {self._lack}. The "
                        f"table's {SIDE_NAMES[side]} tail ends at {self.reach[side]:.6g}, at a "
                        f"probability of {table.tail_limits[side]:.2g}."
                    )
                )
        return is_far
