"""The methods, and what is needed to add one. docs/extending.md has an example."""

from cmp_pyomo.methods.registry import names, register
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun, solve_by_stages

__all__ = ["Run", "StageRun", "names", "register", "solve_by_stages"]
