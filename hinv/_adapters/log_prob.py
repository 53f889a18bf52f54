"""Laws with a `log_prob` and a constraint for a support, as in NumPyro and PyTorch."""

import contextlib
import copy
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.floats import EMPTY, Floats
from .._laws.law import Law, Request, Window
from .from_methods import has_usual_methods, support_of
from .functions import law_from_functions

# JAX compiles for each length, so points go in blocks of this one. More would waste small calls.
_JAX_BLOCK = 4096


def has_log_prob(dist: Any) -> bool:
    """Recognise the law. If it has a plain support and the usual methods too, those serve."""
    if isinstance(dist, type) or not callable(getattr(dist, "log_prob", None)):
        return False
    return _constraint(dist) is not None or not has_usual_methods(dist)


def log_prob_law(dist: Any, window: Window, request: Request) -> Law:
    """Adapt the law by `log_prob` in float64. Its `cdf` is often missing or rough."""
    if shape := (*getattr(dist, "batch_shape", ()), *getattr(dist, "event_shape", ())):
        raise InversionError(
            f"This {type(dist).__name__} has the shape {shape}, so it is many laws or has many "
            "dimensions. Give it scalar parameters, or use hinv.Family or hinv.Joint."
        )
    libraries = {kind.__module__.partition(".")[0] for kind in type(dist).__mro__}
    if "torch" in libraries:
        dist = _in_double_precision(dist)
    constraint = _constraint(dist)
    is_discrete = bool(getattr(constraint, "is_discrete", False))
    function = dist.log_prob
    if "torch" in libraries:
        function = _on_tensors(dist)
    elif "numpyro" in libraries:
        function = _on_jax(dist, np.int64 if is_discrete else np.float64)
    support = support_of(dist) if constraint is None else _bounds(constraint)
    functions = {"logpmf" if is_discrete else "logpdf": function}
    return law_from_functions(functions, support, window, request, breakpoints=_landmarks(dist))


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


def _landmarks(dist: Any) -> Floats:
    """Return the means of the law or of its components, where a narrow mode is likely to lie."""
    for name in ("component_distribution", "component_distributions"):
        if (parts := getattr(dist, name, None)) is not None:
            return np.concatenate([*map(_landmarks, parts if isinstance(parts, list) else [parts])])
    with contextlib.suppress(NotImplementedError):  # it is only a hint
        if hasattr(mean := getattr(dist, "mean", None), "tolist"):
            means = np.array(mean.tolist(), np.float64, ndmin=1)  # type: ignore[union-attr]
            return means[np.isfinite(means)]
    return EMPTY


def _in_double_precision(part: Any) -> Any:
    """Copy a PyTorch law, as its arithmetic on the parameters is done in their own type."""
    torch = sys.modules["torch"]
    if isinstance(part, torch.Tensor):
        return part.detach().cpu().double() if part.is_floating_point() else part
    if type(part) in (list, tuple):
        return type(part)(map(_in_double_precision, part))
    if not isinstance(part, (torch.distributions.Distribution, torch.distributions.Transform)):
        return part
    clone = copy.copy(part)
    vars(clone).update({name: _in_double_precision(v) for name, v in vars(clone).items()})
    clone._validate_args = False  # it would refuse an open end of the support
    return clone


def _on_tensors(dist: Any) -> Callable[[Floats], Floats]:
    torch = sys.modules["torch"]
    return lambda x: dist.log_prob(torch.as_tensor(x, dtype=torch.float64)).detach().numpy()


def _on_jax(dist: Any, kind: type) -> Callable[[Floats], Floats]:
    import jax
    import jax.experimental

    in_float64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64

    def widened(leaf: Any) -> Any:
        is_real = hasattr(leaf, "dtype") and leaf.dtype.kind == "f"
        return jax.numpy.asarray(np.asarray(leaf, np.float64)) if is_real else leaf

    with in_float64(True):
        compiled = jax.jit(jax.tree_util.tree_map(widened, dist).log_prob)

    def log_prob(x: Floats) -> Floats:
        blocks: Any = np.resize(x, (-(-np.size(x) // _JAX_BLOCK), _JAX_BLOCK)).astype(kind)
        with in_float64(True):
            return np.concatenate([compiled(block) for block in blocks])[: np.size(x)]

    return log_prob
