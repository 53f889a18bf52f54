"""Cut the range of x into strips, in which the marginal and the laws of y are polynomials."""

import dataclasses
import logging
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._adapters.distribution import Distribution
from .._driver.construct import construct
from .._driver.driver import Built
from .._driver.options import Options
from .._errors import InversionError
from .._laws.floats import Floats, roundest
from .._laws.law import LOWER, UPPER, Window
from .._laws.probing import probing
from .._table.rows import Mode
from .._table.sections import (
    END,
    LINK,
    POWERS,
    SCALE,
    SHIFT,
    START,
    TERMS,
    Sections,
    place_in,
    x_at,
)
from .cells import Conditionals, conditionals, series_through
from .density import TO_A_GRID, Density, Section
from .survey import Survey

# Where a strip has its nodes, and where it is checked.
_NODES, _CHECKED = chebyshev.chebpts2(TERMS), np.array([-0.61, 0.13, 0.92])
# The shares of the resolution for the log of the marginal, for its table, and for the last check.
_MARGINAL_SHARE, _TABLE_SHARE, _CHECKED_SHARE = 0.1, 0.1, 0.7
# Ends whose distances from a pole differ by more than this factor are spaced by their logs. Past
# the second factor, such a strip is not tried.
_LOG_RATIO, _WIDEST = 8.0, 1e5
# The probabilities at which a law of y is checked.
_LEVELS = np.concatenate([np.geomspace(1e-10, 1e-2, 60), np.linspace(0.01, 0.5, 200)])
# Strips in a row that may fail without a smaller error. More have met a jump or a kink that moves.
_MOST_STALLS = 9


class _Strip(NamedTuple):
    row: Floats
    log_mass: Floats  # as a Chebyshev series
    laws: Conditionals


def fitted(density: Density) -> tuple[Built, Sections]:
    """Return the table of x, and the laws of y given x."""
    with probing():
        strips = _strips(Survey(density))
        sections = _joined(strips, density.resolution)
        series = np.array([strip.log_mass for strip in strips])

        def log_mass(x: Floats) -> Floats:
            own = sections.strips[at := sections.strip_of(x)]
            logs = chebyshev.chebval(place_in(own, x), series[at].T, tensor=False)
            return np.where(x <= own[:, END], logs, -np.inf)

        borders = np.unique(sections.strips[:, [START, END]])
        first = Distribution(logpdf=log_mass, support=borders[[0, -1]], breakpoints=borders)
        options = Options.of(u_resolution=_TABLE_SHARE * density.resolution)
        law, table = construct(first, options)
    accuracy: dict[str, Any] = {
        "u_resolution": density.resolution,
        "tail_limits": sections.tail_limits,
    }
    return Built(law, dataclasses.replace(table, **accuracy)), sections


def _strips(survey: Survey) -> list[_Strip]:
    strips: list[_Strip] = []
    centre = survey.centre
    waiting = [(*ends, 0) for ends in survey.stretches()[::-1]]
    while waiting:
        start, end, stalls = waiting.pop()
        logging.getLogger("hinv").debug(
            "%d strips are done, and %d wait", len(strips), len(waiting) + 1
        )
        row, ratio = _row(start, end, survey.density.x_support, centre)
        found = _fit(survey, row) if ratio <= _WIDEST else False
        if isinstance(found, _Strip):
            strips.append(found)
            continue
        stalls = stalls + 1 if found else 0
        parts = survey.stretches(start, end)
        if stalls > _MOST_STALLS:
            raise InversionError(
                f"The law of y near x = {start:.6g} has a jump, a kink or noise that cannot be "
                f"followed to a resolution of {survey.density.resolution:g}. {TO_A_GRID}"
            )
        if len(parts) == 1 and np.ptp(place_in(row, np.array(parts[0]))) > 1.6:
            # A kink or a jump in x most likely lies at a round number.
            middle = roundest(*x_at(row, np.array([-0.3, 0.3])))
            parts = [(a, b) for a, b in [(parts[0][0], middle), (middle, parts[0][1])] if a < b]
            if len(parts) < 2:
                raise InversionError(
                    f"The density jumps from float to float at x = {start!r}. {TO_A_GRID}"
                )
        waiting += [(*ends, stalls) for ends in parts[::-1]]
    return strips


def _row(start: float, end: float, support: Window, centre: float) -> tuple[Floats, float]:
    """Return a strip's row, and the ratio of its ends' distances from its pole."""
    poles = [
        pole for pole in (*support, centre) if math.isfinite(pole) and not start <= pole <= end
    ]
    ratios = [abs(math.log((end - pole) / (start - pole))) for pole in poles]
    middle, lean, ratio = start / 2 + end / 2, 0.0, math.exp(min(max(ratios, default=0), 700))
    if ratio > _LOG_RATIO:
        pole = poles[int(np.argmax(ratios))]
        middle = pole + (start - pole) * math.sqrt((end - pole) / (start - pole))
        lean = 1 / (middle - pole)
    row = np.array([start, end, middle, lean, 1, 0, 0, 0])
    first, last = place_in(row, row[: END + 1])
    row[SCALE], row[SHIFT] = 2 / (last - first), -(last + first) / (last - first)
    return row, ratio


def _fit(survey: Survey, row: Floats) -> _Strip | bool:
    """Return the strip, or else whether its laws of y were at fault."""
    x, resolution = x_at(row, _NODES), survey.density.resolution
    x[[0, -1]] = np.nextafter(row[[START, END]], row[[END, START]])  # a jump may lie on a border
    x = np.unique(x)
    nodes = [survey.at(each) for each in x.tolist()]
    logs, places = np.array([node.log_mass for node in nodes]), place_in(row, x)
    if not np.isfinite(logs).all():
        return False
    series = series_through(places, logs)
    share = math.exp(min(np.logaddexp.reduce(logs[1:] + np.log(np.diff(x))) - survey.log_total, 0))
    allowed = min(_MARGINAL_SHARE * resolution / max(share, 1e-300), 1e-3) + 8 * math.ulp(
        np.abs(logs).max()
    )
    if np.abs(series[-2:]).max() > allowed:
        return False
    laws = conditionals([node.built for node in nodes if node.built], places, resolution)
    if laws is None:
        return True
    row[LINK] = laws.link
    strip, fresh = _Strip(row, series, laws), [survey.at(t) for t in x_at(row, _CHECKED).tolist()]
    table = _joined([strip], resolution)
    # Those that the search found are the likeliest to show a narrow mode.
    for section in {s.x: s for s in fresh + survey.between(x[0], x[-1]) if s.x not in x}.values():
        miss = chebyshev.chebval(place_in(row, np.array(section.x)), series) - section.log_mass
        if not abs(miss) <= 2 * allowed or not _keeps_the_resolution(table, section):
            return False
    return strip


def quantiles_at(table: Sections, x: float, side: int, v: Floats) -> Floats:
    """Return those of one half of the law of y at x."""
    table.map_column(np.full(v.size, x), y := v.copy() if side else -v, Mode.SIGNED)
    return y


def _keeps_the_resolution(table: Sections, section: Section) -> bool:
    assert section.built
    law, allowed = section.built.law, np.full(_LEVELS.size, _CHECKED_SHARE * table.u_resolution)
    return all(
        (
            law.u_errors(side, _LEVELS, quantiles_at(table, section.x, side, _LEVELS), allowed)
            <= allowed
        ).all()
        for side in (LOWER, UPPER)
    )


def _joined(strips: list[_Strip], resolution: float) -> Sections:
    """Return the table, in which each strip is filled up with empty cells."""
    rows, _, laws = zip(*strips, strict=True)
    cells = max(each.grid.size for each in laws) - 1
    grids = [np.pad(each.grid, (0, cells + 1 - each.grid.size), mode="edge") for each in laws]
    powers = [
        np.pad(each.powers, [(0, 0), (0, cells + 1 - each.grid.size), (0, 0)]) for each in laws
    ]
    curves, weights = np.array([each.curves for each in laws]), np.concatenate(powers)
    return Sections(
        np.array(rows), curves, np.array(grids), weights.reshape(-1, cells * POWERS), resolution
    )
