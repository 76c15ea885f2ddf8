"""Numerical constants that more than one module relies on, each with its reason."""

TOLERANCE = 1e-6
"""The default relative excess that is forgiven: ten times the solvers' own feasibility slack."""

REL_GAP = 1e-6
"""The default gap at which a point counts as optimal."""

LEAST_GAP = 1e-9
"""The gap that counts as closed when the user asks for none at all."""

BUDGET_SLACK = 1e-9
"""Forgives rounding in a sum of weights, so that 29% of 100 rows is 29 and not 28."""

TIE = 1e-9
"""Two values this close, relatively, are equally good, and the older point stays."""

CURVATURE_SLACK = 1e-9
"""An eigenvalue this far below zero, on a unit diagonal, is rounding and not nonconvexity."""

INFINITY = 1e20
"""Solvers and model files read a bound of this size as absent, so the toolkit does too."""

HUGE = 1e100
"""Stands for the excess of an undefined row, where an infinity would turn into NaN."""

LARGEST_COEFFICIENT = 1e15
"""HiGHS rejects larger coefficients, and no solver can tell a row's other terms beside one."""

NEGLIGIBLE_MULTIPLIER = 1e-9
"""A dual value this small, beside the largest, marks a row that does not bind."""
