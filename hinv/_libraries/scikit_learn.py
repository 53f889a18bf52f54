"""scikit-learn's fitted mixtures of normal laws."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._derived.distribution import Distribution
from .._errors import InversionError
from .._inputs.candidates import Candidate, Context
from .._numerics.floats import Floats


def components_of(fit: Any) -> tuple[Floats, Floats, Floats]:
    """Return the weights, the means, and a covariance matrix for each component or one for all."""
    if not hasattr(fit, "covariances_"):
        raise InversionError(f"This {type(fit).__name__} is not fitted. Call its `fit` first.")
    covariances = np.asarray(fit.covariances_)
    if fit.covariance_type == "tied":
        covariances = covariances[None]
    elif fit.covariance_type != "full":  # a variance for each variable, or one for all
        covariances = covariances.reshape(len(covariances), -1, 1) * np.eye(fit.means_.shape[1])
    return fit.weights_, fit.means_, covariances


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """Adapt a fit in one variable."""
    from scipy import stats

    weights, means, covariances = components_of(dist)
    if (dimension := means.shape[1]) > 1:
        raise InversionError(
            f"This {type(dist).__name__} has {dimension} dimensions, and a generator inverts one. "
            "Use hinv.Joint([dist])."
        )
    pairs = np.broadcast(means.ravel(), covariances.ravel())
    normals = [stats.norm(float(mean), math.sqrt(variance)) for mean, variance in pairs]
    return Distribution.mixture(normals, weights)._candidates(context)
