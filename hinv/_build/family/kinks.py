"""Find a parameter at which a family has a kink, so that a refusal can name it."""

import numpy as np

from ..._numerics.floats import LOWER, Floats, roundest
from ..._numerics.series import Panel
from .members import Members

# The CDF is followed at the middle law's quantiles of these levels.
_LEVELS = np.array([0.1, 0.4, 0.7, 0.95])
# Each round reads this many steps across a stretch, and keeps the two around the sharpest bend.
_STEPS = 8
_ROUNDS = 14
# A second difference under this many times the resolution, or under the floor, may be noise.
_OVER_THE_RESOLUTION = 0.02
_FLOOR = 1e-13
# A kink's second difference falls with the step, that of a smooth law with its square, and that of
# a jump not at all. These powers lie between those.
_POWERS = (0.6, 1.4)
_LEAST_ROUNDS = 4


def find_kink(members: Members, panel: Panel, around: tuple[float, ...], axis: int) -> float | None:
    """Return the roundest value that may be a kink of one parameter. The other stays as it is."""

    def with_value(value: float) -> tuple[float, ...]:
        return (*around[:axis], value, *around[axis + 1 :])

    x = members.built(with_value(panel.middle)).table.quantiles(LOWER, _LEVELS)
    known: dict[float, Floats] = {}

    def cdf(value: float) -> Floats:
        if value not in known:
            known[value] = members.law(with_value(value)).tail_anywhere(LOWER, x)
        return known[value]

    noise = max(_OVER_THE_RESOLUTION * min(members.resolution, 1e-8), _FLOOR)
    low, high = panel.start, panel.end
    heights = []
    for _ in range(_ROUNDS):
        values = np.linspace(low, high, _STEPS + 1).tolist()
        bends = np.abs(np.diff([cdf(value) for value in values], 2, axis=0)).max(axis=1)
        if not bends.max() > noise:
            break
        heights.append(bends.max())
        low, _, high = values[bends.argmax() :][:3]
    if len(heights) < _LEAST_ROUNDS or low == panel.start or high == panel.end:
        return None
    later = np.log(heights[len(heights) // 3 :])
    power = -np.polyfit(np.arange(later.size), later, 1)[0] / np.log(_STEPS / 2)
    return roundest(low, high) if _POWERS[0] < power < _POWERS[1] else None
