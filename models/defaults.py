"""The formulations' parameters where the user gives none."""

from cmp_pyomo.core.errors import InputError

EPSILON = 1.0
"""The width of the band in direct DC; the paper's value for its radiotherapy comparisons."""

GAMMA_RATIO = 10.0
"""γ is this many times the largest λ. The paper asks only that γ > λ."""

ALPHA = 1 - 1e-6
"""The paper's share of the base objective in the QP."""

HINGE_PENALTY = 0.01
"""The paper's λ̄ in the one-sided QP."""


def gamma_above(largest_penalty: float, given: float | None) -> float:
    """The γ that was given, once it is checked, or else the default."""
    gamma = GAMMA_RATIO * (largest_penalty or 1.0) if given is None else given
    if gamma <= largest_penalty:
        raise InputError(f"gamma is {gamma:g}. Give more than the penalty, {largest_penalty:g}.")
    return gamma
