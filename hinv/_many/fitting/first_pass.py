"""The first pass over a rectangle of two parameters, which keeps its set-up within the budget.

It reads only the edges of each pair of panels. That shows where to split, and what the series
will cost.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._numerics.floats import Floats
from ..series import DEGREES, TryInstead, cover
from .cells import Scaling, allowed_in_score
from .continuous import PANEL_SHARE
from .members import Members
from .pieces import NODES, RESOLUTION_RANGE, Miss, OutOfWork
from .tiling import Pair, ProductSeries, middle_of

# A series of a lower degree has too few terms to show that it has converged.
LEAST_DEGREE = 4
# The checks of a panel's tiles cost about this share of its series.
_CHECKS = 0.3
# After this much work, the rest of the rectangle is taken to be like the part that has been seen.
_ENOUGH_SEEN = 900
# The multiples of the resolution for which the work is estimated too, and the share of the budget
# under which one of them is offered.
_COARSER = np.array([1e2, 1e4, 1e6])
_SURELY = 0.6


class Plan(NamedTuple):
    """A pair of panels with the series through its first members, and the work that is to come."""

    series: ProductSeries
    scaling: Scaling
    work: float
    coarser_work: Floats  # at each of the coarser resolutions
    size: float  # about so many cells, if there is a link to choose


def first_pass(
    members: Members,
    whole: Pair,
    first: list[Pair],
    plan_for: Callable[[Pair], Plan | TryInstead[Pair]],
    most_size: float,
) -> list[Plan]:
    """Return the plans, or none if they are too large. Refuse work that passes the budget."""
    log = members.findings
    plans: list[Plan] = []
    started = log.work
    share = 0.0
    for plan in cover(first, plan_for):
        plans.append(plan)
        sides = zip(whole, plan.series.panels, strict=True)
        share += math.prod(side.share_of(panel) for side, panel in sides)
        if sum(each.size for each in plans) > most_size * min(2 * share, 1):
            return []
        planned = log.cost_factor * sum(each.work for each in plans)
        is_slow = log.cost_factor * (log.work - started) > _ENOUGH_SEEN
        if (planned / share if is_slow else planned) > log.most_work:
            raise _too_costly(members, plans, share)
    return plans


def members_needed(edges: list[ProductSeries]) -> Floats:
    """Return the members for a fit and its checks: as asked, and at each coarser resolution.

    `edges` holds the converged series along each parameter.
    """
    nodes = [[each.nodes[axis].size, *_fewer_nodes(each, axis)] for axis, each in enumerate(edges)]
    return (1 + _CHECKS) * np.prod(nodes, axis=0)


def _fewer_nodes(edges: ProductSeries, axis: int) -> list[int]:
    """Return the nodes along one parameter that each of the coarser resolutions would need."""
    request = edges.grid.request
    z = edges.grid.scores(NODES)
    allowed = allowed_in_score(request, z)
    sizes = edges.term_sizes(axis) / PANEL_SHARE
    counts = []
    for factor in _COARSER.tolist():
        coarser = dataclasses.replace(request, u_resolution=factor * request.u_resolution)
        own = sizes * allowed / allowed_in_score(coarser, z)
        counts.append(1 + next(d for d in (LEAST_DEGREE, *DEGREES) if not (own[d - 1 :] > 1).any()))
    return counts


def _too_costly(members: Members, plans: list[Plan], share: float) -> OutOfWork:
    """Return the refusal, from the plans of this share of the rectangle."""
    most = members.findings.most_work / members.findings.cost_factor
    times = float(f"{sum(each.work for each in plans) / share / most:.2g}")
    cause = f"By a first pass, it needs about {times:g} times the budget of a set-up."
    coarser = members.resolution * _COARSER
    fits = sum(each.coarser_work for each in plans) / share < _SURELY * most
    offers = coarser[fits & (coarser < 1.01 * RESOLUTION_RANGE[1])]
    if offers.size:
        cause += f" By the same pass, u_resolution={offers[0]:g} fits."
    cheapest = min(plans, key=lambda each: each.work).series.panels
    return OutOfWork(Miss(1, 0.5, middle_of(plans[-1].series.panels), math.nan), cheapest, cause)
