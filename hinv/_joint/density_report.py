"""Measure both tables of a density in two variables, by fresh quadratures."""

import dataclasses
import functools

import numpy as np

from .._analysis.plots import ErrorCurve
from .._analysis.report import Report
from .._analysis.search import CENTRAL
from .._many.measure import ScoreGrid
from .._many.reports import MappedReport, summary
from .._numerics.floats import LOWER
from .._tables.kernels.rows import Ask
from .._tables.spline import Spline
from .._tables.table import Origin
from .bivariate.sections import BivariateDensity
from .bivariate.strips import quantiles_at, rough_stretches
from .sections import END, MIDDLE, RESOLUTION, SCALE, SKEW, START, Sections, place_in, x_at

# The strips are cut into pieces over which the log of x's density changes by about this much, and
# each piece gets this Gauss rule.
_CHANGE = 3.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_LEVELS = np.linspace(0.05, 0.95, 7)


def density_reports(
    density: BivariateDensity, first: Spline, table: Sections, origin: Origin
) -> list[Report]:
    """Return the report of x, and that of y given x. One set of sections serves both."""
    knots = first.knots()
    changes = np.abs(np.diff(np.log(first.ask(knots, Ask.PDF))))
    steps = np.floor(np.nan_to_num(changes, posinf=0).cumsum() / _CHANGE)
    cuts = knots[1:-1][np.diff(steps) > 0], first.quantiles(LOWER, _LEVELS)
    borders = np.unique(np.concatenate([table.strips[:, [START, END]].ravel(), *cuts]))
    probes = ScoreGrid(table)
    slices = []
    places = []
    masses = []
    for ends in np.column_stack([borders[:-1], borders[1:]]):
        row = table.strips[table.strip_of(ends[0])]
        if ends[0] >= row[END]:  # a gap between two strips
            masses.append(-np.inf)
            continue
        a, b = place_in(row, ends)
        x = x_at(row, (a + b) / 2 + (b - a) / 2 * _NODES)
        logs = []
        for each in x.tolist():
            quantiles = functools.partial(quantiles_at, table, each)
            section = density.section(each, quantiles(LOWER, np.array([0.1, 0.5, 0.9])))
            logs.append(section.log_mass)
            if section.built and max(row[RESOLUTION], section.resolution) <= table.u_resolution:
                slices.append(probes.measure(quantiles, section.built.law, steps=False))
                places.append(each)
        length = np.abs(
            (x - row[MIDDLE] + 1 / row[SKEW] if row[SKEW] else 1) * (b - a) / row[SCALE]
        )
        masses.append(np.logaddexp.reduce(logs + np.log(_WEIGHTS * length)))
    u = first.ask(np.array(places))
    figures = summary(
        probes, slices, origin._replace(name="y given x"), u, [("the first uniform", False)]
    )[0]
    figures["_doubt"] = " ".join(map(str, rough_stretches(first, table)))
    second = MappedReport(**figures, reference="fresh quadratures")
    sums = np.append(0, np.exp(np.array(masses) - max(masses)).cumsum())
    return [_first_report(first, borders, sums / sums[-1], second), second]


def _first_report(first: Spline, x: np.ndarray, cdf: np.ndarray, like: Report) -> Report:
    errors = np.abs(first.ask(x, Ask.CDF) - cdf)
    v = np.minimum(cdf, 1 - cdf)
    relative = np.where(v >= first.tail_limits[0], errors / v, 0)
    lower, upper = (float(relative[half].max(initial=0)) for half in (cdf < 0.5, cdf >= 0.5))
    allowed = first.accuracy.promised(0, v)
    curves = [
        ErrorCurve(v[half][::way], errors[half][::way], v[half][::way], allowed[half][::way], None)
        for half, way in (((cdf < 0.5) & (v > 0), 1), ((cdf >= 0.5) & (v > 0), -1))
    ]
    shared = {item.name: getattr(like, item.name) for item in dataclasses.fields(Report)}
    return dataclasses.replace(
        Report(**shared),
        law="x",
        passed=bool((errors <= allowed).all()),
        max_error=float(errors.max()),
        plain_error=float(errors.max()),
        worst_u=float(cdf[errors.argmax()]),
        mean_absolute_error=float(np.trapezoid(errors, cdf)),
        tail_errors=(lower, upper),
        x_error=float(
            np.nan_to_num(errors / first.ask(x, Ask.PDF), posinf=0)[v >= CENTRAL].max(initial=0)
        ),
        monotone=bool((np.diff(first.ask(x)) >= 0).all()),
        order=first.order,
        intervals=first.intervals,
        table_bytes=first.rows.nbytes,
        points=x.size,
        _curves=tuple(curves),
    )
