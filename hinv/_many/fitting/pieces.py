"""What the fit of a stretch of the parameter returns: strips, or the place where it missed."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._build.builder import Builder
from ..._derived.distribution import Distribution
from ..._laws.base import Consistency
from ..._laws.request import Request
from ..._numerics.floats import Floats, roundest, ulp
from ..._numerics.probing import values_so_far
from ..._tables.limits import MAX_SURFACE_ROWS
from ..._tables.spline import Spline
from ..kernels.surface_reference import CURVE_TERMS, CURVES, FIRST_ROW, HIGH, LOW, TERMS
from ..kernels.tree_reference import JOIN
from ..normal_scores import tail_of
from ..series import Panel
from ..tables.family_table import TAIL_RESOLUTION
from ..tables.surface_tree import SurfaceTree

# Where a strip or a cell has its nodes, from -1/2 to 1/2. The ends make neighbours meet.
NODES = chebyshev.chebpts2(TERMS) / 2
# Where its error peaks.
PEAKS = -np.cos(np.pi * (np.arange(TERMS - 1) + 0.5) / (TERMS - 1)) / 2
# In a tail, a step is moved by this share of its probability at most.
RELATIVE_BIAS = 0.1 * TAIL_RESOLUTION
# An end of the support is a line in the parameter if it is within this many floats of one.
_ON_A_LINE = 1.0

# The shares of the tolerance that the normal scores may take, in the bulk and in the tails.
_SCORE_SHARE = 1 / 25
_SCORE_TAILS = 2e-5
# The scores are this fine at least, so that a value's own CDF gives that value back.
_COARSEST_SCORES = 1e-11


RESOLUTION_RANGE = (1e-12, 1e-4)
TOO_LARGE = f"Its table would pass {MAX_SURFACE_ROWS * TERMS * 8 >> 20} MB."


class Strip(NamedTuple):
    """One strip: its row in the table, with no first row yet, and its own cells and curves."""

    row: Floats
    cells: Floats
    curves: Floats


class Piece(NamedTuple):
    """A part of a `SurfaceTree`: the rows of its nodes, and its leaves' strips."""

    nodes: list[tuple[int, int, float]]
    strips: list[Strip]

    @classmethod
    def leaf(cls, link: int, strips: list[Strip], end: float) -> "Piece":
        """Return strips that follow each other up to `end`."""
        return cls([(link, len(strips), end)], strips)

    @classmethod
    def of(cls, kind: int, children: list["Piece"]) -> "Piece":
        """Return a node with these children."""
        nodes = [(kind, len(children), children[-1].nodes[0][2])]
        return cls(
            nodes + [n for c in children for n in c.nodes], [s for c in children for s in c.strips]
        )

    @classmethod
    def joined(cls, pieces: list["Piece"]) -> "Piece":
        """Return pieces that follow each other. Leaves under the same link become one."""
        merged: list[Piece] = []
        for kind, group in itertools.groupby(pieces, key=lambda piece: piece.nodes[0][0]):
            run = list(group)
            strips = [strip for piece in run for strip in piece.strips]
            merged += run if kind >= JOIN else [cls.leaf(kind, strips, run[-1].nodes[0][2])]
        return merged[0] if len(merged) == 1 else cls.of(JOIN, merged)


class Miss(NamedTuple):
    """The worst error of a fit that failed."""

    ratio: float  # over the tolerance
    u: float
    theta: Any
    error: float  # in u
    # Whether it lies along u, where narrower strips would not fix it.
    along_u: bool = False
    # The v under which each tail would have to end for the fit to pass, if that would do.
    limits: Floats | None = None


@dataclass
class MemberLog:
    """What the members of one set-up have shown, and what they have cost."""

    warnings: dict[type, Warning] = field(default_factory=dict)  # the first of each kind
    discrepancy: Consistency | None = None
    float_limited: tuple[float, float] | None = None
    replaced_ends: list[float] = field(default_factory=list)  # whose laws were read further inside
    count: int = 0
    work: float = 0.0  # in tables of members
    most_work: float = math.inf
    most_values: float = math.inf
    panels: Sequence[Panel] = ()  # those that are being fitted
    _earlier_values: int = field(default_factory=values_so_far)

    @property
    def values(self) -> int:
        """The points at which the laws' functions have been evaluated."""
        return values_so_far() - self._earlier_values

    @contextlib.contextmanager
    def off_the_budget(self) -> Iterator[None]:
        """Do work that has a bound of its own."""
        work, values, most_work, most_values = (
            self.work,
            self.values,
            self.most_work,
            self.most_values,
        )
        self.most_work = self.most_values = math.inf
        yield
        self.most_work = most_work + (self.work - work)
        self.most_values = most_values + (self.values - values)

    def allow(self, factor: float) -> None:
        """Raise the budget."""
        self.most_work *= factor
        self.most_values *= factor

    @property
    def cost_factor(self) -> float:
        """How many times sooner the values will run out than the work, and 1 at least."""
        return max(self.values / self.most_values / (self.work / self.most_work), 1)

    def refuse_if_spent(self, theta: Any) -> None:
        """End a set-up that has used its budget of laws, or of values of their functions."""
        if self.work > self.most_work or self.values > self.most_values:
            cause = (
                f"The law changes too fast, or costs too much: {self.count:,} laws and "
                f"{self.values:,} values of their functions have used up the set-up's budget."
            )
            raise OutOfWork(Miss(1, 0.5, theta, math.nan), self.panels, cause)


class FitFailure(Exception):
    """What cannot be fitted, and why. `panels` has one for each parameter, if it is known."""

    def __init__(self, miss: Miss, panels: Panel | Sequence[Panel] | None, cause: str) -> None:
        self.miss = miss
        self.panels = [panels] if isinstance(panels, Panel) else list(panels or ())
        self.cause = cause


class OutOfWork(FitFailure):
    """The set-up would pass its budget, and so tries nothing else."""


def worst_miss(request: Request, ratio: Floats, z: Floats, theta: Any) -> Miss:
    """Describe the worst of the errors at some scores, which are given over what is allowed."""
    v = tail_of(z).ravel()
    upper = z.ravel() > 0
    ratio = np.nan_to_num(ratio.ravel(), nan=1e300)
    errors = np.minimum(ratio * request.allowed(upper.astype(np.intp), v), 1)
    limits = None
    if errors.max() <= request.u_resolution:
        # Past a limit the tolerance is that at the limit, so a miss there counts as one on it.
        level = np.maximum(v, request.limits[upper.astype(np.intp)])
        limits = np.array([level[(ratio > 1) & (upper == side)].max(initial=0) for side in (0, 1)])
    u = float(1 - v[errors.argmax()] if upper[errors.argmax()] else v[errors.argmax()])
    return Miss(float(ratio.max()), u, theta, float(errors.max()), False, limits)


def line_through(
    theta: Floats, values: Floats, slack: Floats | None = None
) -> tuple[float, float] | None:
    """Return the constant and the slope of values that lie on a line, such as loc + 2 theta.

    With `slack`, return the roundest line that passes that close to each value.
    """
    if (values == values[0]).all():
        return float(values[0]), 0.0
    rough = (values[-1] - values[0]) / (theta[-1] - theta[0])
    at = np.abs(theta).argmin()
    for slope in (float(f"{rough:.12g}"), rough):
        left = values[at] - slope * theta[at]
        for constant in (0.0, float(f"{left:.12g}"), left):
            if (np.abs(constant + slope * theta - values) <= _ON_A_LINE * ulp(values)).all():
                return float(constant), float(slope)
    if slack is None:
        return None
    rough = np.polyfit(theta - theta[at], values, 1, w=slack.min() / slack)[0]
    for slope in (0.0, *(float(f"{rough:.{digits}g}") for digits in range(1, 17))):
        rest = values - slope * theta
        if (least := (rest - slack).max()) <= (most := (rest + slack).min()):
            return roundest(float(least), float(most)), slope
    return None


def open_curves() -> Floats:
    """Return a strip's curves with no known end of the support."""
    curves = np.zeros((CURVES, 2 + CURVE_TERMS))
    curves[LOW, 0], curves[HIGH, 0] = -np.inf, np.inf
    return curves


def assemble(piece: Piece, request: Request) -> SurfaceTree:
    """Return the table of a piece."""
    rows, cells, curves = zip(*piece.strips, strict=True)
    strips = np.array(rows)
    nodes = np.array(piece.nodes, np.float64)
    sizes = np.cumsum([0, *map(len, cells)])
    counts = nodes[nodes[:, 0] < JOIN, 1].astype(np.intp)
    strips[:, FIRST_ROW] = sizes[:-1] - np.repeat(sizes[counts.cumsum() - counts], counts)
    scores, accuracy = shared_fields(request)
    arrays = np.concatenate(cells), strips, np.array(curves)
    return SurfaceTree(*scores, *arrays, nodes, *accuracy)


def shared_fields(request: Request) -> tuple[tuple[Floats, int], tuple[float, tuple[float, float]]]:
    """Return the first and the last fields of any family's table."""
    resolution = request.u_resolution
    lower, upper = request.limits.tolist()
    return score_table(resolution), (resolution, (lower, upper))


def score_table(resolution: float) -> tuple[Floats, int]:
    """Return the rows of the normal law for a family of this resolution, and how many are lower."""
    scores = _normal_table(min(_SCORE_SHARE * resolution, _COARSEST_SCORES))
    return scores.rows, scores.lower_rows


@functools.lru_cache(maxsize=2)
def _normal_table(resolution: float) -> Spline:
    from scipy import special

    law = Distribution(cdf=special.ndtr, sf=lambda x: special.ndtr(-x))
    return Builder.of(law, u_resolution=resolution, tail_resolution=_SCORE_TAILS).build().table
