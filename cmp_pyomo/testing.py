"""For the authors of solver plugins: the suite that every bundled plugin passes."""

from cmp_pyomo.solvers.conformance import check_solver

__all__ = ["check_solver"]
