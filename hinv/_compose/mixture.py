"""A weighted sum of laws."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._errors import Refusal, in_percent
from .._laws.budget import DIFFERENCE_SHARE
from .._laws.consistency import worst_of
from .._laws.floats import Floats
from .._laws.law import (
    LOWER,
    NOISE_MARGIN,
    UPPER,
    WHOLE_LINE,
    Law,
    MasslessError,
    Request,
    Source,
    Window,
)
from .._laws.logs import log_density, log_masses, log_mixture, log_tail
from .mixed_ranges import joined_ranges
from .truncation import RoundingRefusal, by_differences

Component = Callable[[Window], Law]


def as_it_is(law: Law) -> Callable[[Window], Law]:
    """Return a finished law as a component of a mixture on the whole line."""
    return lambda _: law


def mixture_law(
    components: Sequence[Component], weights: Floats, window: Window, request: Request
) -> Law:
    """Mix the components. Each is cut to the window by itself, where it can keep its digits."""
    weighted, log_mass, hidden = _cut(components, weights, window, request)
    parts = [part for _, part in weighted]

    def tail(side: int, x: Floats) -> Floats:
        return sum((w * part.tail_anywhere(side, x) for w, part in weighted), np.zeros(x.size))

    def pdf(x: Floats) -> Floats:
        density = np.zeros(x.size)
        for weight, part in weighted:
            inside = (x > part.support[0]) & (x < part.support[1])
            if part.functions.pdf and inside.any():
                density[inside] += weight * part.functions.pdf(x[inside])
        return density

    ends = np.array([part.support for part in parts])

    def noise(side: int) -> float:
        """A component's noise stops at its end, and so only counts if that lies far out."""
        each = np.array([w * part.tail_noise(side) for w, part in weighted])
        if not each.any():
            return 0.0
        just_outside = np.nextafter(ends[:, side], (2 * side - 1) * np.inf)
        far_out = tail(side, just_outside) * request.tail_resolution < NOISE_MARGIN * each
        return float(each[far_out].sum())

    def own_log_tail(side: int, x: Floats, limit: float) -> Floats:
        return log_mixture(weighted, lambda part: log_tail(part, side, x, limit), x)

    ranges, atoms = joined_ranges(weighted, request)
    return Law.of(
        cdf=lambda x: tail(LOWER, x),
        sf=lambda x: tail(UPPER, x),
        pdf=pdf if all(part.functions.pdf for part in parts) else None,
        own_logpdf=lambda x: log_mixture(weighted, lambda part: log_density(part, x), x),
        own_logpmf=lambda x: np.logaddexp.reduce(
            [np.log(weight) + log_masses(part, x) for weight, part in weighted]
        ),
        own_log_tail=own_log_tail,
        support=(float(ends.min()), float(ends.max())),
        breakpoints=np.concatenate(
            [ends[np.isfinite(ends)], *(p.structure.breakpoints for p in parts)]
        ),
        atoms=atoms,
        ranges=ranges,
        discrete=all(part.structure.discrete for part in parts),
        linear=all(part.structure.discrete or part.structure.linear for part in parts)
        and ranges is None,
        noise=(noise(LOWER) + hidden[LOWER], noise(UPPER) + hidden[UPPER]),
        error=sum(w * part.provenance.error for w, part in weighted),
        relative_error=max(part.provenance.relative_error for part in parts),
        has_cross_check=any(part.provenance.has_cross_check for part in parts),
        log_mass=log_mass,
        slow=any(part.provenance.slow for part in parts),
        source=Source.COMPONENTS,
        parts=tuple(weighted),
        consistency=worst_of([part.consistency for part in parts]),
    )


def _cut(
    components: Sequence[Component], weights: Floats, window: Window, request: Request
) -> tuple[list[tuple[float, Law]], float, Floats]:
    """Return the components that have mass in the window with their shares, and that mass's log.

    The last result is the share that the other components may hide there, in each of their tails.
    """
    parts: list[Law] = []
    log_shares, refusals, hidden = [], {}, np.zeros(2)
    for component, weight in zip(components, weights, strict=True):
        whole = component(WHOLE_LINE)
        try:
            part = whole if window == WHOLE_LINE else component(window)
        except MasslessError as error:
            log_shares.append(-math.inf)
            if error.hidden:
                before = whole.tail_anywhere(LOWER, np.array([window[LOWER]]))[0]
                hidden[int(before > 0.5)] += weight * error.hidden
            continue
        except RoundingRefusal as refusal:
            if (rough := by_differences(whole, window)) is None:
                raise
            part, refusals[len(parts)] = rough, refusal
        parts.append(part)
        log_shares.append(part.provenance.log_mass - whole.provenance.log_mass)
    if not parts:
        raise MasslessError(window, "no component has any there", hidden.sum() / weights.sum())
    top = max(log_shares)
    weights = (weights * np.exp(np.array(log_shares) - top))[np.isfinite(log_shares)]
    total = math.fsum(weights)
    log_mass = top + math.log(total)
    hidden = np.exp(np.log(hidden) - log_mass)
    # A component that is too noisy by itself counts only by its share of the mixture.
    noises = {k: weights[k] / total * max(parts[k].provenance.noise) for k in refusals}
    noise = sum(noises.values()) + hidden.sum()
    if noise > DIFFERENCE_SHARE * request.u_resolution:
        if hidden.sum() > noise / 2:
            raise _hidden_component(window, float(hidden.sum()), noise)
        worst = refusals[max(noises, key=noises.__getitem__)]
        raise worst.but(attainable=min(noise / DIFFERENCE_SHARE, worst.attainable or math.inf))
    return list(zip(weights / total, parts, strict=True)), log_mass, hidden


def _hidden_component(window: Window, share: float, noise: float) -> Refusal:
    return Refusal(
        f"On the domain {window}, the mass of a component of the mixture rounds to 0. The others "
        f"have so little there that it could still be {in_percent(share)} of the whole.",
        advice="Give that component an `sf` or a `logpdf`, or declare where its `support` ends.",
        attainable=noise / DIFFERENCE_SHARE,
    )
