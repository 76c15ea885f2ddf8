"""The formulations' parameters where the user gives none."""

EPSILON = 1.0
"""The width of the band in direct DC; the paper's value for its radiotherapy comparisons."""

GAMMA_RATIO = 10.0
"""γ is this many times the largest λ. The paper asks only that γ > λ."""

ALPHA = 1 - 1e-6
"""The paper's share of the base objective in the QP."""

HINGE_PENALTY = 0.01
"""The paper's λ̄ in the one-sided QP."""
