"""Notice physical units, which a conversion to plain numbers drops."""

from typing import Any

import numpy as np

from ._errors import warn


def warn_of_units(name: str, values: Any) -> None:
    """Warn if the values are a quantity of Astropy, Pint or the like, or an xarray of one."""
    if type(values) in (np.ndarray, float):
        return
    if hasattr(type(values), "dims"):
        values = getattr(values, "data", None)
    # A table's column may be called "unit", so only arrays and quantities are asked.
    if isinstance(values, np.ndarray) or hasattr(type(values), "magnitude"):
        unit = getattr(values, "unit", getattr(values, "units", None))
        if unit is not None and str(unit) not in ("", "dimensionless"):
            warn(
                UserWarning(
                    f"`{name}` has the unit {unit}, which hinv drops: it uses the bare numbers. "
                    "Convert all values of a law to one unit, and pass plain arrays."
                )
            )
