"""How many conditions are held out, and what their score says of fresh ones."""

import re
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.checks import whole_number
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import counted

CONFIDENCE = 0.95


def held_out(given: Any, size: int, what: str = "holdout", unit: str = "condition") -> int:
    """How many of `size` units the user's `holdout` sets aside: a number, or "P%"."""
    if given is None:
        return 0
    text = re.fullmatch(r"\s*(?:(\d+\.?\d*|\.\d+)\s*%|(\d+))\s*", str(given))
    if isinstance(given, str) and text:
        count = int(text[2]) if text[2] else round(float(text[1] + "e-2") * size)
    else:
        count = whole_number(f"{what} (a count of {unit}s, or a share such as 20%)", given)
    if not 0 < count < size:
        raise InputError(
            f"{what} is {given}, or {count:,} of {counted(size, unit)}. "
            f"Leave at least one {unit} to fit and one to score."
        )
    return count


def score(family: str, weight: Vector, violated: Mask | None) -> tuple[Any, ...]:
    """A line of a Result's `holdout`. `violated` is None where there is no point.

    The upper limit is Clopper and Pearson's. Unequal weights count as a smaller sample, of
    Kish's effective size.
    """
    from scipy.special import betaincinv  # It is slow to load, and few runs need it.

    if violated is None:
        return family, len(weight), None, None, None
    weight = weight if weight.any() else np.ones(len(weight))
    share, size = weight @ violated / weight.sum(), weight.sum() ** 2 / (weight @ weight)
    upper = betaincinv(share * size + 1, (1 - share) * size, CONFIDENCE) if share < 1 else 1.0
    return family, len(weight), int(violated.sum()), float(share), float(upper)
