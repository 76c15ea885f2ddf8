"""Fast roads: searches that take the place of the general one on problems of a special shape.

Each module here defines `road(stage_run)`, which returns a Searcher, or None if the stage is not
of its shape.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Protocol

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.methods.search import Search
from cmp_pyomo.methods.stage_run import StageRun


class Searcher(Protocol):
    """An anytime search. It offers its points to the Run, and draws on the Run's `rng`."""

    @property
    def is_confident(self) -> bool:
        """Whether more work is unlikely to find a better point."""

    def work(self, clock: Clock) -> None:
        """Go on until `clock` expires, or return early once there is nothing left to try.

        It is called again and again. It may overrun `clock` to finish one descent, but never the
        stage's own clock.
        """


def searcher(stage_run: StageRun) -> Searcher:
    """The first road that serves the stage, or else the general search."""
    for module in iter_modules(__path__):
        found: Searcher | None = import_module(f"{__name__}.{module.name}").road(stage_run)
        if found is not None:
            return found
    return Search(stage_run)
