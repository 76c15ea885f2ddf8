"""The table of engines. A new one is a module and a line here."""

from cmp_pyomo.engines.cpsat import ClauseLearning
from cmp_pyomo.engines.cuts.engine import BranchAndCut
from cmp_pyomo.engines.integer.first_point import FirstPoint
from cmp_pyomo.engines.integer.jumps import JumpSearch
from cmp_pyomo.engines.integer.neighbourhoods import NeighbourhoodSearch
from cmp_pyomo.engines.integer.pricing.engine import BlockPricing
from cmp_pyomo.engines.interface import Engine
from cmp_pyomo.engines.mip.engine import Mip
from cmp_pyomo.engines.mip.stairs import Stairs
from cmp_pyomo.engines.scenarios.engine import Decomposition
from cmp_pyomo.engines.search import Search
from cmp_pyomo.engines.small_conflicts import SmallConflicts
from cmp_pyomo.engines.smoothed.search import SmoothedSearch
from cmp_pyomo.engines.subsets.search import SubsetSearch
from cmp_pyomo.engines.supports.proof import PerspectiveTree
from cmp_pyomo.engines.supports.search import SwapSearch
from cmp_pyomo.engines.tableau.proof import TableauTree
from cmp_pyomo.engines.tableau.search import TableauSearch
from cmp_pyomo.engines.tree import KeepOrDrop

SEARCHES: tuple[type[Engine], ...] = (
    SubsetSearch,
    SwapSearch,
    SmoothedSearch,
    TableauSearch,
    Search,
    BlockPricing,
    FirstPoint,
    JumpSearch,
    NeighbourhoodSearch,
)
"""These find points, and are all that method="search" runs."""

PROVERS: tuple[type[Engine], ...] = (
    BranchAndCut,
    TableauTree,
    PerspectiveTree,
    KeepOrDrop,
)
"""These prove bounds without a big M, so method="mip" falls back on them."""

ENGINES: tuple[type[Engine], ...] = (
    Decomposition,
    Stairs,
    SmallConflicts,
    *SEARCHES,
    *PROVERS,
    Mip,
    ClauseLearning,
)
"""All that method="auto" chooses from."""
