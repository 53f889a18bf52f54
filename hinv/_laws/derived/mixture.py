"""A weighted sum of laws."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._errors import Refusal, in_percent
from ..._numerics.accuracy import DIFFERENCE_SHARE, NOISE_MARGIN
from ..._numerics.far_tails import LOG_UNDERFLOW
from ..._numerics.floats import LOWER, UPPER, WHOLE_LINE, Floats, Window
from ..base import Law, MasslessError, no_mass
from ..consistency import worst_of
from ..request import Request
from .mixed_ranges import joined_ranges
from .truncation import RoundingRefusal, by_differences

# Makes a component's law on a window.
OnWindow = Callable[[Window], Law]


class Mixture(Law):
    """A weighted sum of laws. The weights add up to 1."""

    source = "its components"

    def __init__(self, weighted: Sequence[tuple[float, Law]], request: Request) -> None:
        self._weighted = weighted
        parts = [part for _, part in weighted]
        ends = np.array([part.support for part in parts])
        ranges, atoms = joined_ranges(weighted, request)
        super().__init__(
            pdf=self._density if all(part.pdf for part in parts) else None,
            support=(float(ends.min()), float(ends.max())),
            breakpoints=np.concatenate([ends[np.isfinite(ends)], *(p.breakpoints for p in parts)]),
            atoms=atoms,
            ranges=ranges,
            discrete=all(part.discrete for part in parts),
            linear=all(part.discrete or part.linear for part in parts) and ranges is None,
            noise=tuple(self._noise(side, ends[:, side], request) for side in (LOWER, UPPER)),
            error=sum(weight * part.error for weight, part in weighted),
            relative_error=max(part.relative_error for part in parts),
            has_cross_check=any(part.has_cross_check for part in parts),
            slow=any(part.slow for part in parts),
            parts=tuple(weighted),
            consistency=worst_of([part.consistency for part in parts]),
        )

    @classmethod
    def of(cls, laws: Sequence[Law], weights: Floats, request: Request) -> "Mixture":
        """Mix finished laws, by weights with any total."""
        return cls(list(zip(weights / math.fsum(weights), laws, strict=True)), request)

    def _tail(self, side: int, x: Floats) -> Floats:
        terms = (weight * part.tail_anywhere(side, x) for weight, part in self._weighted)
        return sum(terms, np.zeros(x.size))

    def _density(self, x: Floats) -> Floats:
        density = np.zeros(x.size)
        for weight, part in self._weighted:
            inside = (x > part.support[0]) & (x < part.support[1])
            if part.pdf and inside.any():
                density[inside] += weight * part.pdf(x[inside])
        return density

    def _noise(self, side: int, ends: Floats, request: Request) -> float:
        """A component's noise stops at its end, and so only counts if that lies far out."""
        each = np.array([weight * part.tail_noise(side) for weight, part in self._weighted])
        if not each.any():
            return 0.0
        just_outside = np.nextafter(ends, (2 * side - 1) * np.inf)
        far_out = self._tail(side, just_outside) * request.tail_resolution < NOISE_MARGIN * each
        return float(each[far_out].sum())

    def _log_density(self, x: Floats) -> Floats:
        return self._log_sum(lambda part: part.log_density(x), x)

    def _log_masses(self, x: Floats) -> Floats:
        logs = [np.log(weight) + part.log_masses(x) for weight, part in self._weighted]
        return np.logaddexp.reduce(logs)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return self._log_sum(lambda part: part.log_tail(side, x, limit), x)

    def _log_sum(self, of_part: Callable[[Law], Floats], x: Floats) -> Floats:
        total = no_mass(x)
        may_underflow = np.zeros(x.size, bool)
        for weight, part in self._weighted:
            logs = of_part(part)
            total = np.logaddexp(total, np.log(weight) + logs)
            if not part.discrete:
                may_underflow |= (logs == -np.inf) & (x > part.support[0]) & (x < part.support[1])
        # A part that has underflowed may be larger than the rest.
        return np.where(may_underflow & (total < LOG_UNDERFLOW), -np.inf, total)


def mixture_law(
    components: Sequence[OnWindow], weights: Floats, window: Window, request: Request
) -> Law:
    """Mix the components. Each is cut to the window by itself, where it can keep its digits."""
    weighted, log_mass, hidden = _cut(components, weights, window, request)
    law = Mixture(weighted, request)
    noise = law.noise[LOWER] + hidden[LOWER], law.noise[UPPER] + hidden[UPPER]
    return law.replace(log_mass=log_mass, noise=noise)


def _cut(
    components: Sequence[OnWindow], weights: Floats, window: Window, request: Request
) -> tuple[list[tuple[float, Law]], float, Floats]:
    """Return the components that have mass in the window with their shares, and that mass's log.

    The last result is the share that the other components may hide there, in each of their tails.
    """
    parts: list[Law] = []
    log_shares = []
    refusals = {}
    hidden = np.zeros(2)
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
            part = rough
            refusals[len(parts)] = refusal
        parts.append(part)
        log_shares.append(part.log_mass - whole.log_mass)
    if not parts:
        raise MasslessError(window, "no component has any there", hidden.sum() / weights.sum())
    top = max(log_shares)
    weights = (weights * np.exp(np.array(log_shares) - top))[np.isfinite(log_shares)]
    total = math.fsum(weights)
    log_mass = top + math.log(total)
    hidden = np.exp(np.log(hidden) - log_mass)
    # A component that is too noisy by itself counts only by its share of the mixture.
    noises = {k: weights[k] / total * max(parts[k].noise) for k in refusals}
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
