"""Read a mixture from the user's arrays, or from another library's law."""

import math
from typing import Any

import numpy as np

from ..._errors import InversionError
from ..._libraries import is_kde
from ..._libraries.scikit_learn import components_of
from ..._numerics.arguments import Columns, as_numbers, place_of, rounding_share
from ..._numerics.floats import Floats
from ..._numerics.foreign import nan_for_masks
from ..scores import LEAST_DF, MOST_DF
from .table import Mixture

# A variable with less than this share of its variance left, given the earlier ones, is their sum.
_LEAST_SHARE = 1e-13


def mixture_of(weights: Any, means: Any, covariances: Any, df: float = math.inf) -> Mixture:
    """Return the table of the user's arrays. A masked weight counts as 0."""
    centres = _finite("means", means)
    if centres.ndim != 2 or not centres.size:
        raise InversionError(
            f"`means` has shape {centres.shape}, but needs a row for each component, with a "
            "column for each variable. For one component pass [mean], and for one variable "
            "means[:, None]."
        )
    count, d = centres.shape
    given = Columns({"means": range(count), "weights": weights}, counted="rows of `means`")
    masses = np.zeros(count)
    masses[given["means"].astype(np.intp)] = given.weights("weights")
    shares = masses / masses.sum()

    roots = _roots_of(_matrices(covariances, count, d))
    return Mixture.of(shares, centres, roots, df)


def _finite(name: str, values: Any) -> np.ndarray:
    array = nan_for_masks(as_numbers(name, values))
    if not (is_finite := np.isfinite(array)).all():
        index, place = place_of(name, ~is_finite)
        raise InversionError(f"{place} is {array[index]}, but must be finite and not masked.")
    return array


def _matrices(covariances: Any, count: int, d: int) -> np.ndarray:
    """Return a matrix for each component, or one for all."""
    is_listed = isinstance(covariances, (list, tuple))
    each = covariances if is_listed else _finite("covariances", covariances)[:1]
    for index, matrix in enumerate(each):
        if (shape := _finite(f"covariances[{index}]", matrix).shape) != (d, d):
            raise InversionError(
                f"covariances[{index}] has shape {shape}, and {d} variables need {(d, d)}. For "
                "one matrix that all components share pass [matrix], and for variances alone "
                "np.diag(variances)."
            )

    matrices = _finite("covariances", covariances)
    if len(each) == 0 or len(matrices) not in (1, count):
        raise InversionError(
            f"`covariances` has {len(matrices)} matrices for {count} components. Give one for "
            "each, or one for all."
        )
    return matrices


def _roots_of(matrices: np.ndarray) -> Floats:
    """Return the Cholesky factors. They are found in each variable's own unit."""
    slack = rounding_share(matrices.dtype)
    variances = matrices.diagonal(axis1=1, axis2=2).astype(np.float64)
    if not (variances > 0).all():
        index, column = np.argwhere(variances <= 0)[0]
        raise InversionError(
            f"covariances[{index}] has a variance of {variances[index, column]:g} in column "
            f"{column}, but needs one above 0. Leave a constant variable out."
        )

    deviations = np.sqrt(variances)[..., None]
    correlations = matrices / deviations / deviations.swapaxes(1, 2)
    mirrored = correlations.swapaxes(1, 2)
    # An inverse, as of a Hessian, is only symmetric to about the root of its rounding.
    if (is_askew := np.abs(correlations - mirrored) > math.sqrt(slack)).any():
        index, row, column = np.argwhere(is_askew)[0]
        raise InversionError(
            f"covariances[{index}] is not symmetric: it has {matrices[index, row, column]:g} at "
            f"[{row}, {column}], and {matrices[index, column, row]:g} opposite. If it is a "
            "Cholesky factor L, pass L @ L.T."
        )

    correlations = (correlations + mirrored) / 2
    least = np.linalg.eigvalsh(correlations)[:, 0]
    if (is_singular := ~(least > _LEAST_SHARE)).any():
        index = int(is_singular.argmax())
        fault = "not positive definite" if least[index] < -slack else "singular"
        raise InversionError(
            f"covariances[{index}] is {fault}: the least eigenvalue of its correlations is "
            f"{least[index]:.2g}. Leave out a variable that the others fix, or add a little to "
            "the diagonal."
        )
    return deviations * np.linalg.cholesky(correlations)


def as_mixture(law: Any) -> Mixture | None:
    """Return the table of a library's law in several dimensions, or None for any other object."""
    ancestors = {kind.__name__ for kind in type(law).__mro__}
    if "multivariate_normal_frozen" in ancestors and law.dim > 1:
        return mixture_of([1], [law.mean], [law.cov])
    if "multivariate_t_frozen" in ancestors:
        if not law.df >= LEAST_DF:
            raise InversionError(f"`df` is {law.df!r}, and must be {LEAST_DF} or more.")
        df = float(law.df) if law.df <= MOST_DF else math.inf
        return mixture_of([1], [law.loc], [law.shape], df)
    if is_kde(law) and len(np.atleast_2d(law.dataset)) > 1:
        return mixture_of(law.weights, law.dataset.T, [law.covariance])
    if hasattr(law, "covariance_type") and hasattr(law, "means_") and law.means_.shape[1] > 1:
        return mixture_of(*components_of(law))
    return None
