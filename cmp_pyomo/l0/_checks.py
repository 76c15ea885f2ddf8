"""Checks of the arrays that users pass."""

from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError


def finite_array(name: str, given: Any, dimensions: int = 1, size: int | None = None) -> Vector:
    """A copy in floats. `size` is the length of the last axis."""
    kind = "a list of numbers" if dimensions == 1 else "a matrix"
    try:
        values = np.array(given, dtype=float, ndmin=dimensions)
    except (TypeError, ValueError):
        raise InputError(f"{name} does not hold numbers. Give {kind}.") from None
    if values.ndim != dimensions or not values.size or size not in (None, values.shape[-1]):
        wanted = "" if size is None else f" of {'length' if dimensions == 1 else 'width'} {size}"
        raise InputError(f"{name} has the shape {values.shape}. Give {kind}{wanted}.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds a NaN or an infinite entry. Give finite numbers.")
    return values
