"""Build and verify a law that stands inside another."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .._build.builder import Builder, Built
from .._build.options import RESOLUTION_RANGE
from .._errors import Refusal
from .._laws.base import Law
from .._laws.request import Request
from .._numerics.accuracy import COMPUTED_SHARE, DEEPEST
from .._numerics.floats import WHOLE_LINE
from .component import Component

# An inner law is checked this much more finely than the outer one, within these limits. A coarser
# table would pass over atoms and kinks, and a finer one would only see rounding.
_FINER = 10
_INNER_RESOLUTIONS = (1e-13, 1e-10)
_FINEST_RELATIVE = 1e-7


def verified_component(builder: Builder, dist: Any, copies: float, outer: Request) -> Component:
    """Ask an inner law for more than the outer one needs, and take less if it is too noisy."""
    request = _inner_request(copies, outer)
    known_gap = 0.0
    while True:
        is_last_try = request.u_resolution >= outer.u_resolution
        try:
            found = _verified(builder, dist, request)._replace(copies=copies)
        except Refusal as refusal:
            if is_last_try or refusal.attainable is None:
                raise refusal.but(changes=tuple) from refusal.__cause__
            needed = refusal.attainable
        else:
            law = found.law
            gap = law.discrepancy.gap if law.discrepancy else None
            if not (gap and gap * copies < outer.u_resolution / 4):
                return found._replace(law=law.replace(error=max(law.error, known_gap)))
            if is_last_try:
                return found
            known_gap = gap  # the outer law can bear it, as an error of the inner one
            needed = 4 * gap
        resolution = min(max(needed, _FINER * request.u_resolution), outer.u_resolution)
        request = request.but(u_resolution=resolution)


def _verified(builder: Builder, dist: Any, request: Request) -> Component:
    key = id(dist), *request.numbers, request.deep
    if key not in builder.components:
        options = replace(builder.options, order=5, domain=WHOLE_LINE, request=request)
        inner = replace(builder, dist=dist, options=options)
        law, table = inner.best(functools.partial(_as_fine_as_the_law, inner))
        builder.components[key] = dist, Component.of(law, table, request)
    return builder.components[key][1]


def _as_fine_as_the_law(builder: Builder, law: Law) -> Built:
    resolution = max(builder.request.u_resolution, law.error / COMPUTED_SHARE)
    return builder.asking(u_resolution=min(resolution, RESOLUTION_RANGE[1])).tabulated(law)


def _inner_request(copies: float, outer: Request) -> Request:
    share = 10.0 ** -np.ceil(np.log10(copies))  # a round one, so that a law is met again
    resolution = float(np.clip(outer.u_resolution * share / _FINER, *_INNER_RESOLUTIONS))
    relative = max(outer.tail_resolution * share, _FINEST_RELATIVE)
    lower, upper = (max(limit * share, DEEPEST) for limit in outer.tail_limits)
    return Request(
        u_resolution=min(resolution, outer.u_resolution),
        tail_resolution=min(relative, outer.tail_resolution),
        tail_limits=(lower, upper),
        max_intervals=max(outer.max_intervals, Request.max_intervals),
        screen_points=outer.screen_points,
        cross_check=outer.cross_check,
        deep=outer.needs_tails,
    )
