"""The least or the greatest of independent variables."""

import math
from collections.abc import Sequence

import numpy as np

from .._laws.floats import ROUNDING, Floats
from .._laws.law import LOWER, UPPER, WHOLE_LINE, Functions, Law, Request
from .._laws.logs import log_density, log_tail
from .component import Component
from .mixture import as_it_is, mixture_law


def extreme_law(components: Sequence[Component], side: int, request: Request) -> Law:
    """Return the law of the maximum (`side` is UPPER) or of the minimum.

    The maximum's CDF is the product of the CDFs, and the minimum's sf that of the sfs. The
    product is taken in logs, so that the other tail keeps its digits too.
    """
    laws, inner = [each.law for each in components], 1 - side

    def logs(law: Law, x: Floats) -> Floats:
        outer = law.tail_anywhere(side, x)
        result, far = np.log1p(-np.maximum(outer, 0)), ~(outer < 0.5)
        result[far] = np.log(np.maximum(law.tail_anywhere(inner, x[far]), 0))
        return result

    def log_product(x: Floats) -> Floats:
        return sum((each.copies * logs(each.law, x) for each in components), np.zeros(x.size))

    def log_tails(end: int, x: Floats) -> Floats:
        return np.array(
            [log_tail(each.law, end, x, each.request.tail_limits[end]) for each in components]
        )

    def own_log_tail(end: int, x: Floats, _: float) -> Floats:
        if end == inner:
            return copies @ log_tails(inner, x)
        # The chance that any one lies beyond x is the sum of theirs, once that is small.
        first_order = np.logaddexp.reduce(np.log(copies)[:, None] + log_tails(side, x))
        return np.where(first_order < math.log(ROUNDING), first_order, np.nan)

    def own_logpdf(x: Floats) -> Floats:
        """One variable lies at x, and all the others on its inner side."""
        inner_logs = log_tails(inner, x)
        terms = []
        for index, law in enumerate(laws):
            others = copies - (np.arange(copies.size) == index)
            inside = others[others > 0] @ inner_logs[others > 0]
            terms.append(math.log(copies[index]) + log_density(law, x) + inside)
        return np.logaddexp.reduce(terms)

    copies = np.array([each.copies for each in components], np.float64)
    tails = [lambda x: np.exp(log_product(x)), lambda x: 0 - np.expm1(log_product(x))]
    # The atoms, kinks and ranges of integers are among those of a mixture of the same laws.
    mixed = mixture_law([as_it_is(law) for law in laws], np.ones(len(laws)), WHOLE_LINE, request)
    pick = max if side == UPPER else min
    low, high = (pick(law.support[end] for law in laws) for end in (LOWER, UPPER))
    atoms = mixed.structure.atoms
    endless = pick(law.reaches_infinity for law in laws)
    kept = (atoms >= low) & (atoms <= high) & ((atoms < math.inf) | endless)
    ranges = mixed.structure.ranges
    return mixed.derive(
        Functions(tails[inner], tails[side], own_logpdf=own_logpdf, own_log_tail=own_log_tail),
        support=(low, high),
        atoms=atoms[kept],
        ranges=ranges and ranges.within((low, high)),
        linear=False,
        noise=tuple(_noise(components, end, end == side) for end in (LOWER, UPPER)),
        error=sum(each.copies * each.law.provenance.error for each in components),
        relative_error=sum(each.copies * each.law.provenance.relative_error for each in components),
        log_mass=0.0,
        parts=(),
    )


def _noise(components: Sequence[Component], end: int, adds_up: bool) -> float:
    """Where tails add up, so does their noise. Where they multiply, the largest bounds it."""
    noises = [each.noise(end) * (each.copies if adds_up else 1) for each in components]
    return sum(noises) if adds_up else max(noises)
