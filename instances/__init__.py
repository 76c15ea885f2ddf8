"""Ready-made problems, and the example files that ship with the package."""

from typing import TYPE_CHECKING

from cmp_pyomo._lazy import lazy_exports

_HOMES = {
    "example": "examples",
    "portfolio": "portfolios",
    "random_portfolio": "generators",
    "random_returns": "generators",
}
__all__ = ["example", "portfolio", "random_portfolio", "random_returns"]

if TYPE_CHECKING:
    from cmp_pyomo.instances.examples import example
    from cmp_pyomo.instances.generators import random_portfolio, random_returns
    from cmp_pyomo.instances.portfolios import portfolio
else:
    __getattr__ = lazy_exports(__name__, _HOMES)
