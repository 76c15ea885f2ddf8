"""Whatever finds points or bounds for a stage, the board that they share, and their schedule.

The names here are what is needed to add an engine. docs/extending.md has an example.
"""

from typing import TYPE_CHECKING

from cmp_pyomo._lazy import lazy_exports

_HOMES = {
    **dict.fromkeys(("Engine", "Fit", "Refusal", "Turn"), "interface"),
    **dict.fromkeys(("names", "register", "unregister"), "registry"),
}
__all__ = ["Engine", "Fit", "Refusal", "Turn", "names", "register", "unregister"]

if TYPE_CHECKING:
    from cmp_pyomo.engines.interface import Engine, Fit, Refusal, Turn
    from cmp_pyomo.engines.registry import names, register, unregister
else:
    __getattr__ = lazy_exports(__name__, _HOMES)
