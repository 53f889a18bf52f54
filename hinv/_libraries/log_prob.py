"""Laws with a `log_prob` and a constraint for a support, as in NumPyro and PyTorch.

A `log_prob` does not say which of its values are masses and which are densities, and a declared
support may be wrong. So the law is checked against what its library draws.
"""

import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._errors import InversionError
from .._inputs.candidates import Candidate, Context, only
from .._inputs.from_methods import has_usual_methods, methods_law, support_of
from .._inputs.functions import law_from_functions
from .._laws.base import Law, overlap
from .._laws.request import Request
from .._numerics.floats import EMPTY, LOWER, Floats, Window, ulp
from .pytorch import TorchLaw

# JAX compiles for each length, so points go in blocks of this one. More would waste small calls.
_JAX_BLOCK = 4096

DRAWS = 20_000
# Chance exceeds this Kolmogorov distance, over the root of the count, once in 1e11 times.
_KOLMOGOROV_LIMIT = 3.6
# A value is an atom if it is drawn this often, and ten times as often as the law allows.
_LEAST_TIES = 3
# Samplers clamp their draws a few floats inside the support, and above the subnormal numbers.
_CLAMPED_FLOATS = 4
_CLAMPED_SIZE = 1e-307
# Libraries round their weights to float32, and approximate some normalising constants as roughly.
_TOTAL_TOLERANCE = 1e-5
_REMEDY = (
    "Build the law from its parts with Distribution.mixture or Distribution.transform, which keep "
    "atoms and supports, or give its density and `support` to hinv.Distribution."
)


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """If the law has a plain support and the usual methods too, those serve."""
    is_usual = _constraint(dist) is None and has_usual_methods(dist)
    return only(methods_law if is_usual else log_prob_law, dist)(context)


def log_prob_law(dist: Any, window: Window, request: Request) -> Law:
    """Adapt the law by `log_prob` in float64. Its `cdf` is often missing or rough."""
    if shape := (*getattr(dist, "batch_shape", ()), *getattr(dist, "event_shape", ())):
        raise InversionError(
            f"This {type(dist).__name__} has the shape {shape}, so it is many laws or has many "
            "dimensions. Give it scalar parameters, or use hinv.Family or hinv.Joint."
        )
    constraint = _constraint(dist)
    kind = "logpmf" if getattr(constraint, "is_discrete", False) else "logpdf"
    libraries = [_library_of(each) for each in type(dist).__mro__]
    if not {"torch", "numpyro"} & set(libraries):
        support = support_of(dist) if constraint is None else _bounds(constraint)
        functions = {kind: dist.log_prob}
        return law_from_functions(functions, support, window, request, breakpoints=_means(dist))

    wide = TorchLaw(dist) if "torch" in libraries else _NumPyroLaw(dist, kind == "logpmf")
    ends = wide.ends()
    support = float(ends[0]), float(ends[-1])
    breakpoints = np.append(_means(wide.dist), ends[1:-1])
    law = law_from_functions(
        {kind: wide.log_prob}, support, window, request, breakpoints=breakpoints
    )
    try:
        draws = wide.draws(DRAWS)
    except NotImplementedError:  # then `log_prob` is all that defines the law
        return law
    check_draws(law, draws, window, type(dist).__name__)
    if libraries[0] in ("torch", "numpyro") and overlap(support, window) == support:
        check_total(law, type(dist).__name__)
    return law


def _library_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _constraint(dist: Any) -> Any:
    support = getattr(dist, "support", None)
    while hasattr(support, "base_constraint"):
        support = support.base_constraint  # type: ignore[union-attr]
    signs = ("lower_bound", "upper_bound", "is_discrete")
    return support if any(hasattr(support, name) for name in signs) else None


def _bounds(constraint: Any) -> Window:
    if "Boolean" in type(constraint).__name__:
        return 0.0, 1.0
    low, high = (
        np.array(bound.tolist() if hasattr(bound, "tolist") else bound, np.float64)
        for bound in (
            getattr(constraint, "lower_bound", -math.inf),
            getattr(constraint, "upper_bound", math.inf),
        )
    )
    return float(low.min()), float(high.max())


def _means(dist: Any) -> Floats:
    """Return the means of the law or of its components, where a narrow mode is likely to lie."""
    for name in ("component_distribution", "component_distributions"):
        if (parts := getattr(dist, name, None)) is not None:
            return np.concatenate([*map(_means, parts if isinstance(parts, list) else [parts])])
    with contextlib.suppress(NotImplementedError):  # it is only a hint
        if hasattr(mean := getattr(dist, "mean", None), "tolist"):
            means = np.array(mean.tolist(), np.float64, ndmin=1)  # type: ignore[union-attr]
            return means[np.isfinite(means)]
    return EMPTY


class _NumPyroLaw:
    """A copy of a NumPyro law in float64, with the methods of `TorchLaw`."""

    def __init__(self, dist: Any, is_discrete: bool) -> None:
        import jax
        import jax.experimental

        def widened(leaf: Any) -> Any:
            is_real = hasattr(leaf, "dtype") and leaf.dtype.kind == "f"
            return jax.numpy.asarray(np.asarray(leaf, np.float64)) if is_real else leaf

        self.dist = dist
        self._type = np.int64 if is_discrete else np.float64
        self._in_float64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
        with self._in_float64(True):
            self._wide = jax.tree_util.tree_map(widened, dist)
            self._compiled = jax.jit(self._wide.log_prob)

    def log_prob(self, x: Floats) -> Floats:
        shape = math.ceil(np.size(x) / _JAX_BLOCK), _JAX_BLOCK
        blocks: Any = np.resize(x, shape).astype(self._type)
        with self._in_float64(True):
            return np.concatenate([self._compiled(block) for block in blocks])[: np.size(x)]

    def draws(self, size: int) -> Floats:
        import jax

        with self._in_float64(True):
            return np.asarray(self._wide.sample(jax.random.key(0), (size,)), np.float64)

    def ends(self) -> Floats:
        with self._in_float64(True):
            return _numpyro_ends(self._wide)


def _numpyro_ends(dist: Any) -> Floats:
    """Return the ends of the support. A transformed law declares its last transform's range."""
    constraint = _constraint(dist)
    declared = np.array(support_of(dist) if constraint is None else _bounds(constraint))
    if type(dist).__name__ != "TransformedDistribution":
        return declared
    ends = _numpyro_ends(dist.base_dist)
    for transform in dist.transforms:
        ends = transform(ends)
    if np.isnan(ends).any() or ends[0] == ends[1]:
        return declared
    clipped: Floats = np.sort(ends).clip(*declared)
    return clipped


def check_draws(law: Law, draws: Floats, window: Window, name: str) -> None:
    """Refuse a law that the draws contradict."""
    draws = draws[(draws >= window[0]) & (draws <= window[1]) & np.isfinite(draws)]
    if not draws.size:
        return
    values, counts = np.unique(draws, return_counts=True)
    reach = _CLAMPED_FLOATS * ulp(values) + _CLAMPED_SIZE
    before, after = law.tail_anywhere(LOWER, np.array([values - reach, values + reach]))

    ties = counts - 10 * draws.size * (after - before)
    if not law.discrete and ties.max() >= _LEAST_TIES:
        worst = ties.argmax()
        raise InversionError(
            f"This {name} drew the value {values[worst]:g} in {counts[worst]} of {draws.size} "
            f"draws, but its `log_prob` is declared to be a density, with no atom there. {_REMEDY}"
        )
    share_up_to = counts.cumsum() / draws.size
    share_below = share_up_to - counts / draws.size
    distances = np.maximum(share_up_to - after, before - share_below)
    if distances.max() > _KOLMOGOROV_LIMIT / math.sqrt(draws.size):
        worst = distances.argmax()
        raise InversionError(
            f"This {name} does not draw what its `log_prob` says: P(X <= {values[worst]:g}) is "
            f"{share_up_to[worst]:.3f} by its draws, and {after[worst]:.3f} by that. {_REMEDY}"
        )


def check_total(law: Law, name: str) -> None:
    """Refuse a density that should be normalised and is not, as where a light atom is hidden."""
    if abs(law.log_mass) > _TOTAL_TOLERANCE:
        raise InversionError(
            f"The `log_prob` of this {name} integrates to {np.exp(law.log_mass):.6g} "
            f"and not to 1. So it has an atom, or mass that was not found. {_REMEDY}"
        )
