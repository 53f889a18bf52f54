"""Cut the range of x into strips, in which the marginal and the laws of y are polynomials."""

import dataclasses
import enum
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._build.builder import Builder, Built
from ..._derived.distribution import Distribution
from ..._errors import InversionError, ResolutionWarning
from ..._many.progress import Progress
from ..._many.series import TryInstead, chebyshev_through, cover
from ..._numerics.floats import LOWER, UPPER, Floats, Window, roundest
from ..._numerics.probing import probing
from ..._tables.kernels.rows import Mode
from ..._tables.spline import Spline
from ..sections import (
    END,
    LINK,
    POWERS,
    RESOLUTION,
    SCALE,
    SHIFT,
    START,
    TERMS,
    Sections,
    place_in,
    x_at,
)
from .cells import Conditionals, conditionals
from .screen import most_suspect
from .sections import TO_A_GRID, BivariateDensity, KnownSections, Section

# Where a strip has its nodes, and where it is checked.
_NODES = chebyshev.chebpts2(TERMS)
_CHECKED = chebyshev.chebpts1(TERMS - 1)[[0, 3, 7, 11]]
# The shares of the resolution for the log of the marginal, for its table, and for the last check.
_MARGINAL_SHARE = 0.1
_TABLE_SHARE = 0.1
_CHECKED_SHARE = 0.7
# A strip may have a coarser resolution if that, times its probability, is under this share.
_ROUGH_SHARE = 1e-3
# Ends whose distances from a pole differ by more than this factor are spaced by their logs. Past
# the second factor, such a strip is tried without them.
_LOG_RATIO = 2.0
_WIDEST = 1e5
# The core of x reaches about so many interquartile ranges from its median. A tail that goes this
# many times further is heavy, and has the median as its pole.
_CORE = np.array([1.0, 2.0])
_HEAVY = 16
# In places from -1 to 1: a stretch that is no real gain on its strip, and where a strip is halved.
_MOST_OF_A_STRIP = 1.6
_NEAR_THE_MIDDLE = np.array([-0.3, 0.3])
# The largest error in the log of the marginal, and the coarsest resolution of an unlikely strip.
_LARGEST_LOG_ERROR = 1e-3
_COARSEST = 1e-2
# The probabilities at which a law of y is checked.
_LEVELS = np.concatenate([np.geomspace(1e-10, 1e-2, 60), np.linspace(0.01, 0.5, 200)])
# Strips in a row that may fail without a smaller error. More have met a jump or a kink that moves.
_MOST_STALLS = 9
# After this many, an unlikely strip is taken to be noisy, and tried at coarser resolutions. So is
# one with fewer floats than this, once it has been halved twice.
_NOISY = 6
_FEW_FLOATS = 1e9


class _FittedStrip(NamedTuple):
    row: Floats
    log_mass: Floats  # as a Chebyshev series
    laws: Conditionals


class _Unfitted(enum.Enum):
    """What a polynomial across a strip could not follow."""

    MARGINAL = enum.auto()
    CONDITIONALS = enum.auto()


class _WaitingStrip(NamedTuple):
    start: float
    end: float
    stalls: int = 0  # the wider strips in a row whose laws of y have failed


def fitted(density: BivariateDensity, progress: Progress) -> tuple[Built, Sections]:
    """Return the table of x, and the laws of y given x."""
    with probing():
        strips = _strips(KnownSections(density), progress)
        sections = _joined(strips, density.resolution)
        series = np.array([strip.log_mass for strip in strips])

        def log_mass(x: Floats) -> Floats:
            own = sections.strips[at := sections.strip_of(x)]
            logs = chebyshev.chebval(place_in(own, x), series[at].T, tensor=False)
            return np.where(x <= own[:, END], logs, -np.inf)

        borders = np.unique(sections.strips[:, [START, END]])
        first = Distribution(logpdf=log_mass, support=borders[[0, -1]], breakpoints=borders)
        law, table = Builder.of(first, u_resolution=_TABLE_SHARE * density.resolution).build()
    accuracy: dict[str, Any] = {
        "u_resolution": density.resolution,
        "tail_limits": sections.tail_limits,
    }
    return Built(law, dataclasses.replace(table, **accuracy)), sections


def rough_stretches(first: Spline, sections: Sections) -> Iterator[Warning]:
    """Yield a warning if some laws of y fall short of the resolution."""
    rough = sections.strips[sections.strips[:, RESOLUTION] > sections.u_resolution]
    if rough.size:
        yield ResolutionWarning(
            f"For some x from {rough[0, START]:.17g} to {rough[-1, END]:.17g}, which have a "
            f"probability of {np.diff(first.ask(rough[:, [START, END]])).sum():.1e}, floats or the "
            "density are too coarse, and the law of y is only good to "
            f"{rough[:, RESOLUTION].max():.0e}."
        )


def _strips(known_sections: KnownSections, progress: Progress) -> list[_FittedStrip]:
    first, centre, third = known_sections.quartiles.tolist()
    core = [roundest(*(centre + way * (third - first) * _CORE)) for way in (-1, 1)]

    def fit(waiting: _WaitingStrip) -> _FittedStrip | TryInstead[_WaitingStrip]:
        start, end, stalls = waiting
        is_in_a_tail = end <= core[0] or start >= core[1]
        poles = [*known_sections.density.x_support, *([centre] if is_in_a_tail else [])]
        row, ratio = _row(start, end, poles)
        found = _fit(known_sections, row if ratio <= _WIDEST else _row(start, end, [])[0], stalls)
        if isinstance(found, _FittedStrip):
            return found
        stalls = stalls + 1 if found is _Unfitted.CONDITIONALS else 0
        if stalls > _MOST_STALLS:
            raise InversionError(
                f"The law of y near x = {start:.6g} has a jump, a kink or noise that cannot be "
                f"followed to a resolution of {known_sections.density.resolution:g}. {TO_A_GRID}"
            )
        return TryInstead([_WaitingStrip(a, b, stalls) for a, b in _parts(known_sections, row)])

    waiting = []
    for start, end in known_sections.stretches():
        cuts = [x for x in core if start < centre + _HEAVY * (x - centre) < end and start < x < end]
        waiting += [_WaitingStrip(a, b) for a, b in itertools.pairwise([start, *cuts, end])]
    return list(cover(waiting, fit, progress.advance))


def _parts(known_sections: KnownSections, row: Floats) -> list[Window]:
    """Drop what is negligible from a strip that has failed. If that is little, halve the strip."""
    start, end = row[[START, END]].tolist()
    known_sections.find_edges(start, end)
    parts = known_sections.stretches(start, end)
    if len(parts) != 1 or np.ptp(place_in(row, np.array(parts[0]))) <= _MOST_OF_A_STRIP:
        return parts
    # A kink or a jump in x most likely lies at a round number.
    middle = roundest(*x_at(row, _NEAR_THE_MIDDLE))
    if not start < middle < end:
        raise InversionError(f"The density jumps from float to float at x = {start!r}. {TO_A_GRID}")
    return [(start, middle), (middle, end)]


def _row(start: float, end: float, poles: list[float]) -> tuple[Floats, float]:
    """Return a strip's row, and the ratio of its ends' distances from its pole."""
    poles = [pole for pole in poles if math.isfinite(pole) and not start <= pole <= end]
    ratios = [abs(math.log((end - pole) / (start - pole))) for pole in poles]
    middle = start / 2 + end / 2
    skew = 0.0
    ratio = math.exp(min(max(ratios, default=0), 700))
    if ratio > _LOG_RATIO:
        pole = poles[int(np.argmax(ratios))]
        middle = pole + (start - pole) * math.sqrt((end - pole) / (start - pole))
        skew = 1 / (middle - pole)
    row = np.array([start, end, middle, skew, 1, 0, 0, 0])
    first, last = place_in(row, row[: END + 1])
    row[SCALE] = 2 / (last - first)
    row[SHIFT] = -(last + first) / (last - first)
    return row, ratio


def _fit(known_sections: KnownSections, row: Floats, stalls: int) -> _FittedStrip | _Unfitted:
    """Fit the log of the marginal, and then the laws of y. Check both between the nodes."""
    asked = known_sections.density.resolution
    x = x_at(row, _NODES)
    x[[0, -1]] = np.nextafter(row[[START, END]], row[[END, START]])  # a jump may lie on a border
    x = np.unique(x)
    places = place_in(row, x)
    nodes = [known_sections.at(each) for each in x.tolist()]

    logs = np.array([node.log_mass for node in nodes])
    if not np.isfinite(logs).all():
        return _Unfitted.MARGINAL
    log_share = np.logaddexp.reduce(logs[1:] + np.log(np.diff(x))) - known_sections.log_total
    share = math.exp(min(log_share, 0)) + 1e-300
    resolution = max(asked, *(node.resolution for node in nodes))
    if resolution > asked and share * resolution > _ROUGH_SHARE * asked:
        _refuse_if_all_are_rough(nodes, asked)
        return _Unfitted.MARGINAL
    series = chebyshev_through(places, logs, TERMS)
    allowed = min(_MARGINAL_SHARE * asked / share, _LARGEST_LOG_ERROR)
    allowed += 8 * math.ulp(np.abs(logs).max())
    if np.abs(series[-2:]).max() > allowed:
        return _Unfitted.MARGINAL

    coarsest = resolution
    is_noisy = stalls >= _NOISY or x[-1] - x[0] < _FEW_FLOATS * math.ulp(x[0])
    if is_noisy and stalls > 1:
        coarsest = max(min(_ROUGH_SHARE * asked / share, _COARSEST), resolution)
    built = [node.built for node in nodes if node.built]
    others: list[Section] = []
    while resolution <= coarsest:
        if laws := conditionals(built, places, resolution):
            others = others or _others(known_sections, row, x)
            suspect, hint = most_suspect(known_sections.density, row, series, laws, share)
            others.append(known_sections.at(min(max(suspect, x[0]), x[-1]), np.array([hint])))
            fitted_logs = chebyshev.chebval(place_in(row, np.array([s.x for s in others])), series)
            if not (np.abs(fitted_logs - [s.log_mass for s in others]) <= 2 * allowed).all():
                return _Unfitted.MARGINAL
            row[[LINK, RESOLUTION]] = laws.link, resolution
            strip = _FittedStrip(row, series, laws)
            table = _joined([strip], resolution)
            if all(_keeps_the_resolution(table, section) for section in others):
                return strip
        resolution *= 100
    return _Unfitted.CONDITIONALS


def _refuse_if_all_are_rough(nodes: list[Section], asked: float) -> None:
    """If only some are, a narrower strip may leave them with too little mass to matter."""
    roughest = max(nodes, key=lambda node: node.resolution)
    if roughest.resolution == min(node.resolution for node in nodes):
        raise InversionError(
            f"Near x = {roughest.x:.6g}, the density is too noisy or floats are too coarse for a "
            f"resolution of {asked:g}. The integral over y only reaches {roughest.resolution:.0e}."
        )


def _others(known_sections: KnownSections, row: Floats, nodes: Floats) -> list[Section]:
    """Return sections to check a strip with. Those that the search found may show a narrow mode."""
    fresh = [known_sections.at(x) for x in x_at(row, _CHECKED).clip(nodes[0], nodes[-1]).tolist()]
    known = {section.x: section for section in fresh + known_sections.between(nodes[0], nodes[-1])}
    return [section for x, section in known.items() if x not in nodes] or fresh


def quantiles_at(table: Sections, x: float, side: int, v: Floats) -> Floats:
    """Return those of one half of the law of y at x."""
    table.map_column(np.full(v.size, x), y := v.copy() if side else -v, Mode.SIGNED)
    return y


def _keeps_the_resolution(table: Sections, section: Section) -> bool:
    assert section.built
    law = section.built.law
    allowed = np.full(_LEVELS.size, _CHECKED_SHARE * max(table.u_resolution, section.resolution))
    return all(
        (
            law.u_errors(side, _LEVELS, quantiles_at(table, section.x, side, _LEVELS), allowed)
            <= allowed
        ).all()
        for side in (LOWER, UPPER)
    )


def _joined(strips: list[_FittedStrip], resolution: float) -> Sections:
    """Return the table, in which each strip is filled up with empty cells."""
    rows, _, laws = zip(*strips, strict=True)
    cells = max(each.grid.size for each in laws) - 1
    grids = [np.pad(each.grid, (0, cells + 1 - each.grid.size), mode="edge") for each in laws]
    powers = [
        np.pad(each.powers, [(0, 0), (0, cells + 1 - each.grid.size), (0, 0)]) for each in laws
    ]
    curves = np.array([each.curves for each in laws])
    weights = np.concatenate(powers)
    return Sections(
        np.array(rows), curves, np.array(grids), weights.reshape(-1, cells * POWERS), resolution
    )
