"""Lists of atoms with any total mass, and the exact sum of two of them."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._errors import InversionError
from .._numerics.floats import EMPTY, ROUNDING, Floats, Indices, ragged, running_sum, ulp

# The longest list that a sum takes in or gives out. Its table then has 270 MB.
MOST_ATOMS = 2**22
# The most products that are formed one by one, and the most in compiled loops. Past the second,
# the FFT is used, which has an absolute error and so ends the tails earlier.
_MOST_PAIRS = 2**23
_MOST_PRODUCTS = 2**30
# A product in a loop over a few atoms costs this many compiled ones, and each turn this many more.
_SPARSE_COST = 8
_TURN_COST = 2048
# Values with up to this many decimals are added as integers, so that 0.1 + 0.2 meets 0.3. So are
# fractions, such as minutes in hours. With a larger denominator, any float would pass for one.
_MOST_DECIMALS = 12
_MOST_DENOMINATOR = 100_000
_LARGEST_SCALED = 2.0**44
# Other sums that differ by this many ulp are one value, unless a run of them spans more than the
# second count. Such a run is the steps of a steep density, and joining it would move their mass.
_SAME_VALUE = 4
_WIDEST_RUN = 8
# So many values with this mass each are tried for sums that coincide.
_TOO_MANY_FOR_THREE = 260
_SURELY_KEPT = 1e-6
# The FFT's rounding in each mass, over the product of the two lists' norms. Smaller ones are 0.
_FFT_NOISE = 4 * ROUNDING


class TooManyValues(InversionError):
    """A sum has more values than can be listed."""

    def __init__(self, count: float) -> None:
        super().__init__(
            f"The sum has about {count:.2g} distinct values or more, and hinv can hold "
            f"{MOST_ATOMS}. Round the terms to a coarser unit with "
            "Distribution.transform, or use a continuous law instead. Either changes the law."
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle as the public error, so that it reaches the user from a worker process."""
        return InversionError, self.args


class Atoms(NamedTuple):
    """Distinct values in order, and their masses."""

    values: Floats = EMPTY
    masses: Floats = EMPTY

    @classmethod
    def of(cls, values: Floats, masses: Floats) -> "Atoms":
        """Sort the values, and join those that differ only by rounding onto their heaviest."""
        order = values.argsort(kind="stable")
        values = values[order]
        masses = masses[order]
        first = _first_of_each_value(values)
        if first.size == values.size:
            return cls(values, masses)
        top = np.maximum.reduceat(masses, first).repeat(np.diff(first, append=values.size))
        heaviest = np.flatnonzero(~(masses < top))
        return cls(values[heaviest[heaviest.searchsorted(first)]], np.add.reduceat(masses, first))

    @property
    def mass(self) -> float:
        """The total mass."""
        return float(self.masses.sum())

    def tail(self, side: int, x: Floats) -> Floats:
        """Return the mass at or below each x, or above it."""
        sums = running_sum(self.masses[::-1])[::-1] if side else running_sum(self.masses)
        return sums[self.values.searchsorted(x, side="right")]

    def scaled(self, factor: float) -> "Atoms":
        """Return the atoms of `factor` times the variable."""
        return Atoms.of(self.values * factor + 0.0, self.masses)

    def trimmed(self, negligible: float) -> "Atoms":
        """Drop the lightest values, up to this mass in all."""
        kept = self.masses > negligible / max(self.masses.size, 1)
        return Atoms(self.values[kept], self.masses[kept])


def _first_of_each_value(values: Floats) -> Indices:
    """Return where each run starts, among sorted values, that differs only by rounding."""
    steps = np.diff(values, prepend=-np.inf)
    is_first = steps > _SAME_VALUE * ulp(values)
    is_first[:1] = True  # even if it has overflowed to -inf
    first = np.flatnonzero(is_first)
    if first.size == values.size:
        return first
    lengths = np.diff(first, append=values.size)
    is_wide = values[first + lengths - 1] - values[first] > _WIDEST_RUN * ulp(values[first])
    return np.flatnonzero(is_first | (is_wide.repeat(lengths) & (steps > 0)))


def lattice_scale(values: Floats) -> float | None:
    """Return a factor that makes all the values integers: a power of ten, or else the least."""
    largest = float(np.abs(values).max(initial=0))
    if largest >= _LARGEST_SCALED:
        return 1.0 if largest <= 2.0**52 and not (values % 1).any() else None
    most_scale = _LARGEST_SCALED / max(largest, 1 / _LARGEST_SCALED)
    for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
        if scale <= most_scale and _first_fraction(values, scale) is None:
            return float(scale)
    denominator = 1
    while (fraction := _first_fraction(values, denominator)) is not None:
        room = int(min(_MOST_DENOMINATOR, most_scale) / denominator)
        factor = Fraction(fraction).limit_denominator(room).denominator
        if factor == 1:
            return None
        denominator *= factor
    return float(denominator)


def _first_fraction(values: Floats, scale: float) -> float | None:
    """Return the first scaled value that is no integer."""
    for some in (values[:16], values):  # a few tell most failures
        scaled = some * scale
        if (is_off := np.abs(scaled - np.rint(scaled)) > 2 * ulp(scaled)).any():
            return float(scaled[is_off.argmax()])
    return None


def convolved(a: Atoms, b: Atoms) -> tuple[Atoms, float]:
    """Return the atoms of the sum of two independent terms, and any absolute error of its CDF."""
    if not (pairs := a.values.size * b.values.size):
        return Atoms(), 0.0
    if not (scale := lattice_scale(np.append(a.values, b.values))):
        return by_pairs(a, b), 0.0
    a, b = (Atoms(np.rint(each.values * scale), each.masses) for each in (a, b))
    places = [(each.values - each.values[0]).astype(np.int64) for each in (a, b)]
    step = max(int(np.gcd.reduce(np.concatenate(places))), 1)
    length = int(places[0][-1] + places[1][-1]) // step + 1
    if length > 2 * MOST_ATOMS and pairs > _MOST_PAIRS:
        raise TooManyValues(min(length, pairs))
    if length > 2 * MOST_ATOMS or 4 * pairs < length:
        total = by_pairs(a, b)
        return Atoms(total.values / scale, total.masses), 0.0
    masses, error = _on_a_lattice(
        *(np.bincount(k // step, each.masses) for k, each in zip(places, (a, b), strict=True))
    )
    k = np.flatnonzero(masses)
    return Atoms((a.values[0] + b.values[0] + float(step) * k) / scale, masses[k]), error


def refuse_three_of(atoms: Atoms) -> None:
    """Foresee that three copies have too many sums, if those of two next to never coincide."""
    values = atoms.values[atoms.masses > _SURELY_KEPT]
    if values.size >= _TOO_MANY_FOR_THREE:
        few = values[np.linspace(0, values.size - 1, _TOO_MANY_FOR_THREE).astype(int)]
        some = Atoms(few, np.ones(few.size))
        distinct = by_pairs(some, some).values.size
        if distinct * few.size > _MOST_PAIRS:
            raise TooManyValues(distinct * values.size)


def heavy_sums(a: Atoms, b: Atoms, least: float) -> Atoms:
    """Return the part of the sum that comes from pairs with this mass or more."""
    order = (-b.masses).argsort(kind="stable")
    i, rank = ragged((-b.masses[order]).searchsorted(-least / a.masses, side="right"))
    j = order[rank - 1]
    values = a.values[i] + b.values[j]
    if scale := lattice_scale(np.append(a.values, b.values)):
        values = np.rint(values * scale) / scale
    return Atoms.of(values, a.masses[i] * b.masses[j])


def by_pairs(a: Atoms, b: Atoms, operation: np.ufunc = np.add) -> Atoms:
    """Return the atoms of a sum, or of another operation, from all pairs."""
    if (pairs := a.values.size * b.values.size) > _MOST_PAIRS:
        raise TooManyValues(pairs)
    return Atoms.of(
        operation.outer(a.values, b.values).ravel(), np.outer(a.masses, b.masses).ravel()
    )


def _on_a_lattice(a: np.ndarray, b: np.ndarray) -> tuple[Floats, float]:
    sparse, dense = sorted((a, b), key=np.count_nonzero)
    looped = _SPARSE_COST * int(np.count_nonzero(sparse)) * (dense.size + _TURN_COST)
    if a.size * b.size <= min(looped, _MOST_PRODUCTS):
        return np.convolve(a, b), 0.0
    if looped <= _MOST_PRODUCTS:
        masses = np.zeros(a.size + b.size - 1)
        for k in np.flatnonzero(sparse).tolist():
            masses[k : k + dense.size] += sparse[k] * dense
        return masses, 0.0
    from scipy import fft

    size = fft.next_fast_len(length := a.size + b.size - 1, real=True)
    masses = fft.irfft(fft.rfft(a, size) * fft.rfft(b, size), size)[:length]
    lost = np.where(masses > _FFT_NOISE * np.linalg.norm(a) * np.linalg.norm(b), 0, masses)
    return masses - lost, float(np.abs(lost.cumsum()).max() + _FFT_NOISE * a.sum() * b.sum())
