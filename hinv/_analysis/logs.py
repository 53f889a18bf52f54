"""A generator's functions of x: from its table, and from its law where the table has ended."""

import functools
import math

import numpy as np

from .._errors import TailWarning, warn
from .._laws.base import Law, unknown
from .._numerics.floats import (
    LOWER,
    ROUNDING,
    SIDE_NAMES,
    UPPER,
    Floats,
    Function,
    Mask,
    all_inside,
)
from .._numerics.probing import probing
from .._tables.kernels.rows import INVERSE_WIDTH, START, Ask, first_values, rounds
from .._tables.spline import Spline

# A tail function that is 0 within this share of the tail's length past the table has reached the
# law's end. An underflow takes ten times as long, even in a tail like Gumbel's.
_ENDS_WITHIN = 0.25
# In a valley, a row's slope says nothing once its mass is under this many times the resolution.
_LIGHT_ROW = 10.0
_FUNCTIONS = {Ask.CDF: "cdf", Ask.SF: "sf", Ask.PDF: "pdf"}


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
    def _support(self) -> tuple[float, float]:
        """The support, with an end that the law has and does not declare."""
        table = self._table
        ends = list(self._table.support)
        for side, limit in enumerate(table.tail_limits):
            last, median = table.quantiles(side, np.array([max(limit, ROUNDING), 0.5]))
            past = np.array([last + _ENDS_WITHIN * (last - median)])
            is_inside = ends[LOWER] < past[0] < ends[UPPER]
            if self._law and is_inside and self._law.log_tail(side, past, limit)[0] == -np.inf:
                ends[side] = float(last)
        return ends[LOWER], ends[UPPER]

    @functools.cached_property
    def _is_smooth(self) -> bool:
        return bool((self._table.rows[:, INVERSE_WIDTH] > 0).any())

    def mend(self, question: int, x: Floats, answers: Floats) -> None:
        """Replace the table's answers where x lies beyond it."""
        side = int(question == Ask.SF)
        of_density = question == Ask.PDF
        if of_density:
            if all_inside(x, *self.reach) or not self._is_smooth:
                return
            beyond = self._beyond(x)
        elif all_inside(answers, self.least[side]):
            return
        else:
            beyond = self._past_the_limit(side, x, answers)
        if beyond.any():
            x = x[beyond]
            with probing():
                logs = self._log_density(x) if of_density else self._far_log_tail(side, x)
                answers[beyond] = np.where(np.isnan(logs), answers[beyond], np.exp(logs))
            self._warn(_FUNCTIONS[question], x[np.isnan(logs)])

    def true_tail(self, side: int, x: float) -> float | None:
        """Return the law's own probability of a tail from x on, or None if it cannot tell."""
        if self._law is None:
            return None
        with probing():
            tail = float(self._law.tail_anywhere(side, np.array([x]))[0])
        # A list of values ends with its table, and so cannot tell how far out x lies.
        ended = self._law.discrete and tail == 0 and self._table.tail_limits[side] > 1e-300
        return None if ended else tail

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
        logs = self._law.log_tail(side, x, limit)
        return np.where(logs <= math.log(2 * limit), logs, np.nan)

    def _has_underflowed(self, x: Floats, logs: Floats) -> Mask:
        if not (is_zero := (logs == -np.inf) & self._beyond(x)).any():
            return is_zero
        return is_zero & (x > self._support[LOWER]) & (x < self._support[UPPER])

    @np.errstate(all="ignore")
    def logpdf(self, x: Floats) -> Floats:
        """Return the log of the density, which leaves out the atoms."""
        if all_inside(x, *self._bulk) and all_inside(logs := self._formula(x)):
            return logs
        return self._any_logpdf(x)

    @probing()
    def _any_logpdf(self, x: Floats) -> Floats:
        logs = self._law.log_density(x) if self._law else unknown(x)
        logs[np.isinf(x)] = -np.inf
        if self._is_smooth:
            missing = np.isnan(logs)
            is_unknown = (missing & self._beyond(x)) | self._has_underflowed(x, logs)
            self._warn("logpdf", x[is_unknown])
            self._warn_of_valleys(x[missing & ~is_unknown])
        missing = np.isnan(logs)
        logs[missing] = np.log(self._table.ask(x[missing], Ask.PDF))
        return logs

    @functools.cached_property
    def _formula(self) -> Function:
        law = self._law
        return law.density_formula if law else unknown

    @functools.cached_property
    def _bulk(self) -> tuple[float, float]:
        if not self._law:
            return math.inf, -math.inf
        with probing():  # a formula may find its constant on its first call
            self._law.log_density(self._table.quantiles(LOWER, np.array([0.5])))
        low, high = self._law.support
        return max(low, self.reach[LOWER]), min(high, self.reach[UPPER])

    def logcdf(self, x: Floats) -> Floats:
        """Return the log of the CDF."""
        return self._log_tail(LOWER, x)

    def logsf(self, x: Floats) -> Floats:
        """Return the log of the survival function."""
        return self._log_tail(UPPER, x)

    @probing()
    def _log_tail(self, side: int, x: Floats) -> Floats:
        is_small = ~(self._table.ask(x, Ask.SF if side else Ask.CDF) > 0.5)
        logs = np.empty(x.size)
        logs[is_small], is_unknown = self._log_of_small_tail(side, x[is_small])
        is_unknown |= self._has_underflowed(x[is_small], logs[is_small])
        self._warn("logsf" if side else "logcdf", x[is_small][is_unknown])
        logs[~is_small] = np.log1p(-np.exp(self._log_of_small_tail(1 - side, x[~is_small])[0]))
        return logs

    def _log_of_small_tail(self, side: int, x: Floats) -> tuple[Floats, Mask]:
        """Return the logs, and where they are only the table's though it has ended."""
        v = self._table.ask(x, Ask.SF if side else Ask.CDF)
        beyond = self._past_the_limit(side, x, v)
        logs = np.full(x.size, np.nan)
        logs[beyond] = self._far_log_tail(side, x[beyond])
        if self._law:
            logs[~beyond] = self._law.log_tail(side, x[~beyond], self._table.tail_limits[side])
        return np.where(np.isnan(logs), np.log(v), logs), beyond & np.isnan(logs)

    @probing()
    def logpmf(self, x: Floats) -> Floats:
        """Return the log of the mass of each x."""
        logs = self._law.log_masses(x) if self._law else unknown(x)
        missing = np.isnan(logs) & ~np.isnan(x)
        logs[missing] = np.log(self._steps(x[missing]))
        return logs

    @probing()
    def pmf(self, x: Floats) -> Floats:
        """Return the mass of each x."""
        masses = np.exp(self._law.log_masses(x)) if self._law else unknown(x)
        missing = np.isnan(masses) & ~np.isnan(x)
        masses[missing] = self._steps(x[missing])
        return masses

    @functools.cached_property
    def is_discrete(self) -> bool:
        """Whether the law has no density. One that is too narrow for its floats still has one."""
        return not (self._is_smooth or self._table.float_limited)

    def _steps(self, x: Floats) -> Floats:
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
        if not self._is_smooth:
            self._warn("pmf", x[is_unknown], of_masses=True)
            return np.where(self._may_be_atoms(x) | self._beyond(x), masses, 0)
        self._warn("pmf", x[is_unknown & np.isin(x, table.support)], of_masses=True)
        # The constant end of a tail is no atom.
        least = min(table.u_resolution, 2 * max(table.tail_limits))
        return np.where(self._may_be_atoms(x) & (masses > least), masses, 0)

    def _may_be_atoms(self, x: Floats) -> Mask:
        table = self._table
        rows = self._table.rows
        is_atom = np.isin(x, table.constants())
        if self._is_smooth and table.float_limited:
            is_atom &= ~table.is_float_limited(x)
        if self._law:
            is_atom |= np.isin(x, self._law.atoms)
        if rounds(rows).any():
            is_atom |= np.rint(x - table.offset) + table.offset == x
        return is_atom

    @functools.cached_property
    def _valleys(self) -> Floats:
        """The borders of the stretches of x, away from the tails, where rows are too light."""
        table = self._table
        borders = []
        for side in (LOWER, UPPER):
            rows = table.half(side)
            x = first_values(rows, table.offset)
            widths = np.abs(np.diff(x))
            masses = np.diff(rows[:, START])
            allowed = table.accuracy.promised(side, rows[:-1, START])
            is_light = (masses < _LIGHT_ROW * allowed) & (rows[:-1, INVERSE_WIDTH] > 0)
            # Beside a kink or a pole, rows are light because they are narrow.
            is_light &= widths > np.median(widths) if widths.size else False
            borders.append(np.sort([x[:-1][is_light], x[1:][is_light]], axis=0))
        return np.sort(np.concatenate(borders, axis=1).ravel())

    def _warn_of_valleys(self, x: Floats) -> None:
        x = x[(x > self.reach[LOWER]) & (x < self.reach[UPPER])]
        if x.size and (inside := self._valleys.searchsorted(x) % 2 == 1).any():
            warn(
                TailWarning(
                    f"`logpdf` is not accurate at x = {x[inside.argmax()]:.6g}: the law has too "
                    f"little mass there for the table to show its density, and {self._lack}."
                )
            )

    @property
    def _lack(self) -> str:
        return (
            "the law has no formula that holds there" if self._has_law else "this copy has no law"
        )

    def _warn(self, name: str, x: Floats, *, of_masses: bool = False) -> None:
        """Say that the table has ended before these points."""
        table = self._table
        for side in (LOWER, UPPER):
            own = x[(table.ask(x, Ask.CDF) > 0.5) == side]
            # On the very end of the support, a table that reaches it is right.
            if not table.flat_below[side] or (self._is_smooth and not of_masses):
                own = own[own != table.support[side]]
            if own.size:
                warn(
                    TailWarning(
                        f"`{name}` is not accurate at x = {own[0]:.6g}, because {self._lack}. The "
                        f"table's {SIDE_NAMES[side]} tail ends at {self.reach[side]:.6g}, where it "
                        f"reaches its `tail_limit` of {table.tail_limits[side]:.2g}."
                    )
                )
