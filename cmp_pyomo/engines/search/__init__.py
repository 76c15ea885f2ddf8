"""The general search: continuation, moves and restarts over warm steps."""

from cmp_pyomo.engines.search.walk import Search

__all__ = ["Search"]
