"""Optimise while breaking as few soft constraints as possible.

Start from `Problem`. The names below load on first use, so importing the package is quick.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from cmp_pyomo._lazy import lazy_exports

__version__ = "0.2.0"

# In a checkout, models/, solvers/ and instances/ lie beside this folder and not inside it.
if (Path(__file__).parents[1] / "setup.cfg").is_file():
    __path__.append(str(Path(__file__).parents[1]))

_HOMES = {
    **dict.fromkeys(("CmpError", "InputError", "SolverError", "UnsupportedError"), "core.errors"),
    **{name: name for name in ("instances", "l0", "methods", "models", "solvers", "testing")},
    **{name: name for name in ("engines", "reproduce")},
    "Family": "core.families",
    "Frontier": "api.frontier",
    "Pareto": "api.pareto",
    "Problem": "api.problem",
    "Result": "api.result",
    "dca": "api.instance_dca",
    "read": "api.reading",
    "read_result": "api.reading",
}
__all__ = [
    "CmpError",
    "Family",
    "Frontier",
    "InputError",
    "Pareto",
    "Problem",
    "Result",
    "SolverError",
    "UnsupportedError",
    "dca",
    "engines",
    "instances",
    "l0",
    "methods",
    "models",
    "read",
    "read_result",
    "reproduce",
    "solvers",
    "testing",
]

if TYPE_CHECKING:
    from cmp_pyomo import engines, instances, l0, methods, models, reproduce, solvers, testing
    from cmp_pyomo.api.frontier import Frontier
    from cmp_pyomo.api.instance_dca import dca
    from cmp_pyomo.api.pareto import Pareto
    from cmp_pyomo.api.problem import Problem
    from cmp_pyomo.api.reading import read, read_result
    from cmp_pyomo.api.result import Result
    from cmp_pyomo.core.errors import CmpError, InputError, SolverError, UnsupportedError
    from cmp_pyomo.core.families import Family
else:
    __getattr__ = lazy_exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
