"""A copy of a PyTorch law whose `log_prob` is right in float64, and on the whole line."""

import copy
import inspect
import math
import sys
from typing import Any

import numpy as np

from .._numerics.floats import Floats


class TorchLaw:
    """The copy, with NumPy's arrays going in and out."""

    def __init__(self, dist: Any) -> None:
        self.dist = _masked(_in_double_precision(dist))

    def log_prob(self, x: Floats) -> Floats:
        """Return the log of the density or of the mass."""
        torch = sys.modules["torch"]
        logs: Floats = self.dist.log_prob(torch.as_tensor(x, dtype=torch.float64)).detach().numpy()
        return logs

    def draws(self, size: int) -> Floats:
        """Sample the law. PyTorch's laws take no generator, so the global one is put back."""
        torch = sys.modules["torch"]
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            return np.asarray(self.dist.sample((size,)), np.float64)

    def ends(self) -> Floats:
        """Return the ends of the support, and those of any components."""
        return np.unique(np.concatenate([end.numpy().ravel() for end in _ends(self.dist)]))


def _in_double_precision(part: Any) -> Any:
    """Copy a law or a part of one. PyTorch computes in the type of the parameters."""
    torch = sys.modules["torch"]
    laws = torch.distributions
    if isinstance(part, torch.Tensor):
        return part.detach().cpu().double() if part.is_floating_point() else part
    if type(part) in (list, tuple):
        return type(part)(map(_in_double_precision, part))
    if not isinstance(part, (laws.Distribution, laws.Transform)):
        return part
    fields = {name: _in_double_precision(value) for name, value in _without_caches(part).items()}
    if _is_made_from_its_parameters(part):
        # A constructor may round what it derives, as Weibull does the reciprocal of its shape.
        names = fields.keys() & part.arg_constraints.keys()
        return type(part)(**{name: fields[name] for name in names}, validate_args=False)
    clone = copy.copy(part)
    clone.__dict__ = fields
    clone._validate_args = False  # it would refuse an open end of the support
    return clone


def _without_caches(part: Any) -> dict[str, Any]:
    """Return the attributes. Of `probs` and `logits`, the first was given and the other derived."""
    laws = sys.modules["torch"].distributions
    lazy_property = laws.utils.lazy_property
    fields = dict(vars(part))
    if "_inv" in fields and not isinstance(part, laws.transforms._InverseTransform):
        fields["_inv"] = None  # only an inverse is defined by this link
    lazy = [name for name in fields if isinstance(getattr(type(part), name, None), lazy_property)]
    given = [name for name in lazy if name in ("probs", "logits")][:1]
    return {name: value for name, value in fields.items() if name not in lazy or name in given}


def _is_made_from_its_parameters(part: Any) -> bool:
    """Whether this is one of the library's named transforms of a law, with its arguments kept."""
    laws = sys.modules["torch"].distributions
    is_the_librarys = type(part).__module__.startswith("torch.")
    if not (is_the_librarys and isinstance(part, laws.TransformedDistribution)):
        return False
    arguments = inspect.signature(type(part)).parameters.keys() - {"validate_args"}
    return bool(arguments == part.arg_constraints.keys() and arguments <= vars(part).keys())


def _inner_law(dist: Any) -> Any:
    """Return the components of a mixture, or the base of a plain transformed law, or None."""
    laws = sys.modules["torch"].distributions
    if isinstance(dist, laws.MixtureSameFamily):
        return dist.component_distribution
    is_plain = getattr(type(dist), "support", None) is laws.TransformedDistribution.support
    return dist.base_dist if is_plain else None


def _ends(dist: Any) -> tuple[Any, Any]:
    """Return tensors of the lowest and the highest values. A declared support can be too wide."""
    torch = sys.modules["torch"]
    laws = torch.distributions
    inner = _inner_law(dist)
    if isinstance(dist, laws.MixtureSameFamily):
        return _ends(inner)
    declared = _declared_ends(dist)
    if inner is None:
        return declared
    low, high = _ends(inner)
    for transform in dist.transforms:
        if not transform.bijective:
            return declared
        images = transform(low), transform(high)
        low, high = torch.minimum(*images), torch.maximum(*images)
    # A NaN, from an end outside a transform's domain, gives way to the declared end.
    return torch.fmax(low, declared[0]), torch.fmin(high, declared[1])


def _declared_ends(dist: Any) -> tuple[Any, Any]:
    torch = sys.modules["torch"]
    try:
        support = dist.support
    except NotImplementedError:  # a subclass need not declare one
        support = None
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    low = getattr(support, "lower_bound", -math.inf)
    high = getattr(support, "upper_bound", math.inf)
    if support is torch.distributions.constraints.boolean:
        low, high = 0.0, 1.0
    if isinstance(dist, torch.distributions.VonMises):  # it declares the line, and draws angles
        low, high = -math.pi, math.pi
    return torch.as_tensor(low, dtype=torch.float64), torch.as_tensor(high, dtype=torch.float64)


def _masked(dist: Any) -> Any:
    """Make each inner law's `log_prob` -inf outside its support, where its formula goes on."""
    torch = sys.modules["torch"]
    inner = _inner_law(dist)
    if inner is not None:
        low, high = _ends(_masked(inner))
        if isinstance(inner, torch.distributions.MixtureSameFamily):
            return dist  # its components are masked already
        formula = inner.log_prob
        inner.log_prob = lambda x: torch.where((x < low) | (x > high), -math.inf, formula(x))
    return dist
