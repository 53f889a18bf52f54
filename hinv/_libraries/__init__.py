"""The extension for other libraries' laws. Each adapter is loaded when its kind is first met."""

from typing import Any

from .._registry import ADAPTERS

_USUAL_METHODS = ("cdf", "sf", "ccdf", "logcdf", "pdf", "logpdf", "pmf", "logpmf")


def _has_usual_methods(dist: Any) -> bool:
    return any(callable(getattr(dist, name, None)) for name in _USUAL_METHODS)


def is_variable(dist: Any) -> bool:
    """Recognise a variable of SciPy's newer interface by its ancestors and its methods."""
    kind = type(dist)
    return hasattr(kind, "ccdf") and any(k.__module__.startswith("scipy.") for k in kind.__mro__)


def is_stable(dist: Any) -> bool:
    """Recognise SciPy's stable laws, frozen or not."""
    family = type(getattr(dist, "dist", dist))
    return family.__name__ == "levy_stable_gen" and family.__module__.startswith("scipy.")


def is_openturns(dist: Any) -> bool:
    """Recognise a distribution of OpenTURNS by its methods."""
    return hasattr(dist, "computeCDF") and hasattr(dist, "getRange")


def is_kde(dist: Any) -> bool:
    """Recognise a kernel estimate by its parts. One with its own CDF is a law like any other."""
    has_parts = hasattr(dist, "dataset") and hasattr(dist, "weights")
    return has_parts and hasattr(dist, "covariance") and not hasattr(dist, "cdf")


def is_scikit_learn(dist: Any) -> bool:
    """Recognise a mixture of scikit-learn's. One with functions of its own is taken by those."""
    return hasattr(dist, "covariance_type") and not _has_usual_methods(dist)


def has_log_prob(dist: Any) -> bool:
    """Recognise a law in the style of PyTorch and NumPyro."""
    return callable(getattr(dist, "log_prob", None)) and not isinstance(dist, type)


def has_only_a_ppf(dist: Any) -> bool:
    """Recognise an object whose quantile function is all that there is."""
    return not _has_usual_methods(dist) and callable(getattr(dist, "ppf", None))


ADAPTERS.extend([
    (is_stable, "hinv._libraries.scipy_stable"),
    (is_variable, "hinv._libraries.scipy_variable"),
    (is_openturns, "hinv._libraries.openturns"),
    (is_kde, "hinv._derived.kde"),
    (is_scikit_learn, "hinv._libraries.scikit_learn"),
    (has_log_prob, "hinv._libraries.log_prob"),
    (has_only_a_ppf, "hinv._derived.quantile"),
])  # fmt: skip
