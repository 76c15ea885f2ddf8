"""The experiments of the two papers, as tables and figures. docs/papers.md describes them."""

from typing import TYPE_CHECKING

from cmp_pyomo._lazy import lazy_exports

_HOMES = {
    "Reproduction": "study",
    "imrt": "radiotherapy",
    "l0": "descents",
    "portfolio": "portfolios",
}
__all__ = ["Reproduction", "imrt", "l0", "portfolio"]

if TYPE_CHECKING:
    from cmp_pyomo.reproduce.descents import l0
    from cmp_pyomo.reproduce.portfolios import portfolio
    from cmp_pyomo.reproduce.radiotherapy import imrt
    from cmp_pyomo.reproduce.study import Reproduction
else:
    __getattr__ = lazy_exports(__name__, _HOMES)
