"""Sums with too many atoms to list, whose characteristic function dies away and then recurs.

The law is taken from the function's first part, and so is continuous. If its density is at most M,
then by the smoothing inequality of Esseen, with Prawitz's constants, the true CDF is within

    pi M / T + (1.03 / pi) * (the integral of |cf(t)| / t from the end of that part up to T)

of it, for any T. So the recurrences are scanned as far as the resolution needs, within a budget.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._laws.request import Request
from ..._numerics.floats import Floats
from ..atoms import Atoms
from .fourier import MOST_SAMPLES, Product
from .measure import Measure
from .random_sum import RandomSum

_PRAWITZ = 1.03
# The integral is a sum whose steps are two deviations of the narrowest peak, and is then doubled.
_STEP = 2.0
_CAUTION = 2.0
# The values of all terms that a scan may take, which need about a second.
_MOST_VALUES = 2**26
# A pass takes this many steps for each atom of the longest term, within these bounds.
_STEPS_FOR_AN_ATOM = 16
_BLOCKS = (2**13, 2**20)
# The share of the resolution that a scan aims at. Of the finest one in reach, it takes more.
_SHARE = 0.2
_MOST_SHARE = 0.45
# The first part may have this many steps. More would outgrow the fit of its function.
_LONGEST_FIRST_PART = 2**11
# An atom is spread over this many points on each side, by a Gaussian, which leaves this error.
_SPREAD = 7
_FFT_ERROR = 3e-6
# The generating function is read from a table, at these depths of the log of the modulus.
_DEPTHS = np.exp2(np.arange(-48, 10, 1 / 16))
_LEAST_HEIGHT = 1e-12


class _Moduli:
    """The modulus of the total's function at even steps, each as its share of the integral."""

    def __init__(self, product: Product) -> None:
        self._product = product
        random_sum = product.random_sum
        count = random_sum.count
        self._terms = [
            (measure, weight, copies)
            for measure, weights, counts in random_sum.groups
            for weight, copies in zip(np.abs(weights).tolist(), counts.tolist(), strict=True)
        ]
        self.variance = sum(n * w**2 * _variance(term.atoms) for term, w, n in self._terms)
        draws = 1 if random_sum.is_plain else 2 * count.mean / count.mass
        self.step = _STEP / math.sqrt(max(draws, _STEP**2) * (self.variance or 1))
        longest = max(term.atoms.values.size for term, _, _ in self._terms)
        self.size = int(np.clip(1 << (_STEPS_FOR_AN_ATOM * longest).bit_length(), *_BLOCKS))
        self.most = max(_MOST_VALUES // len(self._terms), self.size)
        self._heights = count.generating(-_DEPTHS + 0j).real

    def blocks(self) -> Iterator[Floats]:
        """Yield the shares of the steps from 1 on."""
        moduli = [_moduli(term.atoms, w * self.step, self.size) for term, w, _ in self._terms]
        deepest = _DEPTHS[min(np.count_nonzero(self._heights > _LEAST_HEIGHT), _DEPTHS.size - 1)]
        for start in range(1, self.most, self.size):
            k = np.arange(start, start + self.size, dtype=float)
            depth = np.zeros(self.size, np.float32)
            for (term, weight, copies), own in zip(self._terms, moduli, strict=True):
                modulus = next(own)
                if term.panels:
                    t = weight * self.step * (k if start == 1 else k[:1])
                    modulus += self._product.panels_ceiling(term, t)
                depth -= copies * np.log(np.minimum(modulus + _FFT_ERROR, 1))
            at = np.flatnonzero(depth < deepest)
            heights = np.full(self.size, _LEAST_HEIGHT)
            heights[at] = self._heights[(_DEPTHS.searchsorted(depth[at]) - 1).clip(0)]
            yield _CAUTION * _PRAWITZ / math.pi * heights / k


def despite_recurrences(
    random_sum: RandomSum, request: Request, most_error: float
) -> Measure | None:
    """Return the continuous law, with its distance from the true one as its error."""
    product = Product(random_sum)
    scan = _Moduli(product)
    if not scan.variance:
        return None
    blocks = scan.blocks()
    beyond = next(blocks)[::-1].cumsum()[::-1][:_LONGEST_FIRST_PART]
    if beyond[-1] > most_error:
        return None
    # The first part ends where more of it would gain little.
    slack = max(beyond[-1], random_sum.count.mass / scan.most, _SHARE * request.u_resolution) / 8
    first_part = int((beyond <= beyond[-1] + slack).argmax())
    if (t := product.samples(MOST_SAMPLES / 4, scan.step * (first_part + 1))) is None:
        return None
    smooth = product.inverse(t, request, slack / 4)
    error = float(beyond[first_part])
    steps = scan.size
    unseen = math.pi * smooth.peak / scan.step  # over the number of steps
    for block in blocks:
        error += float(block.sum())
        steps += scan.size
        best = smooth.error + error + unseen / scan.most
        in_reach = 10.0 ** math.ceil(math.log10(best / _MOST_SHARE))
        aim = max(_SHARE * request.u_resolution, _MOST_SHARE * in_reach)
        if smooth.error + error + unseen / steps < aim:
            break
    error += unseen / steps
    bounded = replace(smooth, error=smooth.error + error, noise=smooth.noise + error)
    return random_sum.inherit(bounded)


def _variance(atoms: Atoms) -> float:
    if not atoms.values.size:
        return 0.0
    return float((atoms.values - atoms.values @ atoms.masses / atoms.mass) ** 2 @ atoms.masses)


def _moduli(atoms: Atoms, step: float, size: int) -> Iterator[Floats]:
    """Yield |cf| of the atoms at the steps from 1 on, in blocks, by a non-uniform FFT."""
    from scipy import fft, sparse

    turns = (atoms.values - atoms.values[:1].sum()) * (step / (2 * math.pi)) % 1
    nearest = np.rint(2 * size * turns)[:, None] + np.arange(-_SPREAD, _SPREAD + 1)
    breadth = _SPREAD / (1.5 * math.pi)  # the variance for a grid twice as fine as the block
    bell = np.exp(-((nearest - 2 * size * turns[:, None]) ** 2) / (2 * breadth))
    places = (
        nearest.astype(np.intp).ravel() % (2 * size),
        np.arange(turns.size).repeat(bell.shape[1]),
    )
    spread = sparse.csc_array((bell.ravel().astype(np.complex64), places), (2 * size, turns.size))
    k = np.arange(size) - size // 2
    gain = np.exp(breadth * (math.pi * k / size) ** 2 / 2) / math.sqrt(2 * math.pi * breadth)
    gain = gain.astype(np.float32)
    for middle in itertools.count(1 + size // 2, size):
        turned = atoms.masses * np.exp(-2j * math.pi * (middle * turns % 1))
        values = fft.fft(spread @ turned.astype(np.complex64), overwrite_x=True)
        yield gain * np.abs(np.append(values[-size // 2 :], values[: size // 2]))
