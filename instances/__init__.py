"""Ready-made problems, and the example files that ship with the package."""

from typing import TYPE_CHECKING

from cmp_pyomo._lazy import lazy_exports

_HOMES = {
    "DoseCase": "dose.case",
    "dispatch": "grid.dispatching",
    "example": "examples",
    "imrt": "dose.planning",
    "phantom": "dose.phantoms",
    "portfolio": "portfolios",
    "proton": "protons",
    "random_portfolio": "generators",
    "random_returns": "generators",
    "read_case": "dose.readers",
    "regression": "regressions",
}
__all__ = [
    "DoseCase",
    "dispatch",
    "example",
    "imrt",
    "phantom",
    "portfolio",
    "proton",
    "random_portfolio",
    "random_returns",
    "read_case",
    "regression",
]

if TYPE_CHECKING:
    from cmp_pyomo.instances.dose.case import DoseCase
    from cmp_pyomo.instances.dose.phantoms import phantom
    from cmp_pyomo.instances.dose.planning import imrt
    from cmp_pyomo.instances.dose.readers import read_case
    from cmp_pyomo.instances.examples import example
    from cmp_pyomo.instances.generators import random_portfolio, random_returns
    from cmp_pyomo.instances.grid.dispatching import dispatch
    from cmp_pyomo.instances.portfolios import portfolio
    from cmp_pyomo.instances.protons import proton
    from cmp_pyomo.instances.regressions import regression
else:
    __getattr__ = lazy_exports(__name__, _HOMES)
