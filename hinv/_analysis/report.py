"""The evidence for a table, as numbers, text and HTML."""

import html
import math
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._laws.base import THE_CDF, Law
from .._numerics.floats import LOWER, UPPER, Floats, ulp
from .._tables.spline import Spline
from .._tables.table import Origin, Table
from .plots import ErrorCurve, plot_errors
from .search import CENTRAL, FarReference, HalfErrors, plain_error, search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Points kept for the plot, in each half and on each of its two scales.
_PLOTTED = 600


class UError(NamedTuple):
    """The u-error at a sample of uniforms.

    Attributes
    ----------
    max_error, mean_absolute_error : float
        The largest and the mean distance between u and the CDF at ``ppf(u)``.
    """

    max_error: float
    mean_absolute_error: float


UError.__module__ = "hinv"


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """How well a generator keeps its promise, from `NumericalInverse.report`.

    Attributes
    ----------
    passed : bool
        Whether the u-error, both tails and the order are all within the promise, and a library's
        law has no discrepancy. It is also the report's truth value.
    max_error, worst_u, mean_absolute_error : float
        The largest u-error found, its place, and the mean over uniform u.
    plain_error : float
        The largest distance between u and the CDF at ``ppf(u)`` off the atoms, with no allowance
        of 2 ulp. It exceeds `max_error` only where floats are the limit.
    disagreement : float or None
        How far the law's CDF and its density or mass function differ in u, if that is by more
        than the promise allows.
    tail_errors, tail_limits : (float, float)
        The largest relative error in the lower and the upper tail, and how far down each was
        checked. A reference with no survival function ends the upper check early.
    x_error : float
        An estimate of the largest error in x, for u from 0.001 to 0.999.
    monotone : bool
        Whether x never fell by more than 4 ulp as u grew.
    float_limited : (float, float) or None
        The stretch of x where the spacing of floats, and not the table, limits the accuracy.
    law, reference : str
        The names of the law and of what it was measured against.
    source : str
        Which of that law's functions gave the probabilities.
    order : int
        The degree of the table's polynomials.
    u_resolution, tail_resolution : float
        What the table was built for.
    intervals, table_bytes : int
        The table's size.
    setup_seconds : float
        The time that it took to build.
    backend : str
        The back end that evaluates it.
    points : int
        The number of points that the search visited.
    """

    __module__ = "hinv"

    passed: bool
    max_error: float
    worst_u: float
    mean_absolute_error: float
    tail_errors: tuple[float, float]
    tail_limits: tuple[float, float]
    x_error: float
    monotone: bool
    float_limited: tuple[float, float] | None
    law: str
    reference: str
    order: int
    u_resolution: float
    tail_resolution: float
    intervals: int
    table_bytes: int
    setup_seconds: float
    backend: str
    points: int
    plain_error: float = 0.0
    disagreement: float | None = None
    source: str = THE_CDF
    _doubt: str = field(default="", compare=False)  # the text of a `LawWarning`
    _curves: tuple[ErrorCurve, ...] = field(default=(), compare=False)

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as strict JSON values.

        Returns
        -------
        dict
            Pairs become lists, and a number that is not finite becomes None.
        """
        names = [item.name for item in fields(self) if not item.name.startswith("_")]
        return {name: _as_json(getattr(self, name)) for name in names}

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the error over u, with both tails on log scales. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes, or three of them, optional
            Where to draw. Three take the lower tail, the middle and the upper tail, and one is
            divided among them. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_errors(self._curves, self._plot_title(), ax)

    def _plot_title(self) -> str:
        return f"{self._title()}, max u-error {self.max_error:.2e}"

    def _title(self) -> str:
        name = "".join(letter if letter.isprintable() else " " for letter in self.law)
        return f"{name}: {'passed' if self.passed else 'FAILED'}"

    def _place(self) -> str:
        return f"1 - {1 - self.worst_u:.3g}" if self.worst_u > 0.9999 else f"{self.worst_u:.6g}"

    def _lines(self) -> list[tuple[str, str]]:
        tails = [
            f"{error:.1e} relative, down to {limit:.1e} (allowed {self.tail_resolution:g})"
            for error, limit in zip(self.tail_errors, self.tail_limits, strict=True)
        ]
        place = self._place()
        coarse = "never the limit"
        if self.float_limited:
            coarse = "the limit for x from {:.12g} to {:.12g}".format(*self.float_limited)
            coarse += f", with a plain u-error of {self.plain_error:.1e}"
        by = "" if self.source == THE_CDF else f" by {self.source}"
        return [
            *([("warning", self._doubt)] if self._doubt else []),
            ("max u-error", f"{self.max_error:.2e} at u = {place} (allowed {self.u_resolution:g})"),
            ("mean u-error", f"{self.mean_absolute_error:.2e}"),
            ("lower tail", tails[LOWER]),
            ("upper tail", tails[UPPER]),
            ("x-error", f"about {self.x_error:.1e} for u from {CENTRAL} to {1 - CENTRAL}"),
            ("monotone", "yes" if self.monotone else "NO"),
            ("float spacing", coarse),
            ("reference", f"{self.reference}{by}, at {self.points} points"),
            (
                "intervals",
                f"{self.intervals} of order {self.order}, {self.table_bytes / 1e3:.1f} kB",
            ),
            ("set-up time", f"{self.setup_seconds * 1e3:.1f} ms"),
            ("back end", self.backend),
        ]

    def __repr__(self) -> str:
        return "\n".join([self._title(), *(f"  {key:14} {value}" for key, value in self._lines())])

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{key}</th><td {cell}>{html.escape(value)}</td></tr>"
            for key, value in self._lines()
        )
        return f"<table><caption {cell}><b>{html.escape(self._title())}</b></caption>{rows}</table>"


def _as_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table_figures(table: Table, origin: Origin) -> dict[str, Any]:
    """Return the fields of a report that need no measurement."""
    intervals, table_bytes = table.size
    return {
        "law": origin.title,
        "setup_seconds": origin.setup_seconds,
        "intervals": intervals,
        "table_bytes": table_bytes,
        "order": table.order,
        "u_resolution": table.u_resolution,
        "tail_resolution": table.tail_resolution,
        "backend": table.backend,
    }


def make_report(table: Spline, origin: Origin, law: Law, reference: str) -> Report:
    """Search the table against the law, and sum up."""
    law = FarReference(law, table)
    lower, upper = halves = search(table, law, LOWER), search(table, law, UPPER)
    u = np.append(lower.probes.v, 1 - upper.probes.v[::-1])
    v, x, error, slope = np.concatenate([lower.probes, np.array(upper.probes)[:, ::-1]], axis=1)
    tail_errors = _tail_error(lower), _tail_error(upper)
    monotone = bool((np.maximum.accumulate(x) <= x + 4 * ulp(x)).all())
    x_error = np.where(slope > 0, np.fmax(error * slope, ulp(x) / 2), 0)
    within = error.max() <= table.u_resolution and max(tail_errors) <= table.tail_resolution
    return Report(
        **table_figures(table, origin),
        passed=bool(within and monotone and not (law.discrepancy and law.discrepancy.library)),
        plain_error=max(
            plain_error(table, law, side, halves[side].probes) for side in (LOWER, UPPER)
        ),
        disagreement=law.consistency.gap,
        source=law.source,
        _doubt=law.consistency.message,
        max_error=float(error.max()),
        worst_u=float(u[error.argmax()]),
        mean_absolute_error=lower.mean_error + upper.mean_error,
        tail_errors=tail_errors,
        tail_limits=(lower.tail_limit, upper.tail_limit),
        x_error=float(x_error[v >= CENTRAL].max(initial=0)),
        monotone=monotone,
        float_limited=table.float_limited,
        reference=reference,
        points=u.size,
        _curves=(_curve(table, halves[LOWER]), _curve(table, halves[UPPER])),
    )


def _tail_error(half: HalfErrors) -> float:
    counted = half.probes.v >= half.tail_limit
    return float((half.probes.error[counted] / half.probes.v[counted]).max(initial=0))


def _curve(table: Spline, half: HalfErrors) -> ErrorCurve:
    """Keep the worst point of each small stretch of v."""
    start = min(half.tail_limit, table.u_resolution)
    shown = half.probes.v >= start
    v = half.probes.v[shown]
    error = half.probes.error[shown]
    borders: Floats = np.union1d(np.geomspace(start, 0.5, _PLOTTED), np.linspace(0, 0.5, _PLOTTED))
    stretch = np.searchsorted(borders, v)
    order = np.lexsort((error, stretch))
    worst = order[np.append(stretch[order][1:] != stretch[order][:-1], True)]
    line = borders[borders >= start]
    limited = half.probes.v[table.is_float_limited(half.probes.x)]
    shaded = (max(limited[0], start), limited[-1]) if limited.size else None
    allowed = replace(table.accuracy, tail_limits=(half.tail_limit,) * 2).promised(LOWER, line)
    return ErrorCurve(v[worst], error[worst], line, allowed, shaded)
