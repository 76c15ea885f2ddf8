"""Solvers by name, and the one place that compares what a problem needs with what they offer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import entry_points
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.errors import CmpError, InputError, SolverError, UnsupportedError, unknown_name
from cmp_pyomo.solvers.branching import Branching
from cmp_pyomo.solvers.clarabel import Clarabel
from cmp_pyomo.solvers.condensed import Condensed
from cmp_pyomo.solvers.cpsat.plugin import CpSat
from cmp_pyomo.solvers.gurobi import Gurobi
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.ipopt import Ipopt
from cmp_pyomo.solvers.output import muted
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import CLASSES, Needs, Program
from cmp_pyomo.solvers.scip import Scip

AUTO = "auto"
ENTRY_POINT_GROUP = "cmp_pyomo.solvers"
_PLUGINS: dict[str, type[Solver]] = {
    p.name: p for p in (Highs, Clarabel, Gurobi, Scip, Ipopt, Condensed, CpSat)
}
_PREFERRED = {
    "LP": ("highs", "clarabel"),
    # HiGHS's active-set method stalls on all but small quadratic problems.
    "QP": ("clarabel",),
    "QCP": ("clarabel",),
    "NLP": ("ipopt", "scip"),
    "MILP": ("highs", "gurobi", "scip"),
}
_TAKEN: dict[tuple[type[Solver], str, str], bool] = {}
"""Whether a plugin takes an option, by its name and its value."""

Plugin = TypeVar("Plugin", bound=type[Solver])


def register(plugin: Plugin) -> Plugin:
    """Make a Solver subclass available under its `name`. It also serves as a decorator."""
    declared = all(hasattr(plugin, attribute) for attribute in ("name", "classes"))
    if not (isinstance(plugin, type) and issubclass(plugin, Solver) and declared):
        raise InputError(f"{plugin!r} is no plugin. Subclass Solver, and set `name` and `classes`.")
    if plugin.name == AUTO:
        raise InputError('The solver name "auto" is taken. Choose another.')
    _PLUGINS[plugin.name] = plugin
    return plugin


@cache
def _advertised() -> dict[str, Any]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def plugins() -> dict[str, type[Solver]]:
    """Every plugin by name, usable here or not."""
    return {name: find(name) for name in {**_PLUGINS, **_advertised()}}


def available() -> list[str]:
    """The names of the plugins that can be used on this machine."""
    return [name for name, plugin in plugins().items() if plugin.missing() is None]


def find(name: str) -> type[Solver]:
    """The plugin called `name`: ours, a registered one, or Pyomo's interface of that name."""
    if name in _PLUGINS:
        return _PLUGINS[name]
    if name in _advertised():
        try:
            plugin: type[Solver] = register(_advertised()[name].load())
        except ImportError as error:
            raise SolverError(f"The plugin {name} does not load: {error}. Reinstall it.") from error
        return plugin
    from cmp_pyomo.solvers.pyomo_backend import is_known
    from cmp_pyomo.solvers.pyomo_plugin import pyomo_plugin

    bare = str(name).removeprefix("pyomo:")
    if not is_known(bare) or bare == "cmp":
        raise unknown_name("solver", name, [AUTO, *_PLUGINS, *_advertised(), "cbc", "glpk"])
    return pyomo_plugin(bare, name)


def usable(name: str) -> type[Solver]:
    plugin = find(name)
    if reason := plugin.missing():
        raise SolverError(
            f'The solver {name} cannot be used: {reason}. Use solver="auto", or install it: '
            f"{plugin.install}."
        )
    return plugin


def create(name: str, options: Mapping[str, Any] | None = None, tee: bool = False) -> Solver:
    """A new solver by its name."""
    return usable(name)(options, tee)


@dataclass(frozen=True)
class Choice:
    """The solver that the user asked for, and a record of those that it came to mean."""

    name: str = AUTO
    options: Mapping[str, Any] = field(default_factory=dict)
    tee: bool = False
    used: dict[str, None] = field(default_factory=dict, compare=False)

    def general(self) -> "Choice":
        """For work that needs LPs or free variables: `auto`, in place of a solver that has none."""
        is_narrow = self.name != AUTO and find(self.name)._only_by_name
        return replace(self, name=AUTO, options={}) if is_narrow else self

    def offers(self, needs: Needs) -> bool:
        return self.pick(needs) is not None

    def create(self, needs: Needs) -> Solver:
        plugin = self.pick(needs)
        if plugin is None:
            raise self._refusal(needs)
        if needs.switches:
            return Branching(self, plugin.name)
        self.used[plugin.name] = None
        return plugin(self.options_for(plugin), self.tee)

    def options_for(self, plugin: type[Solver]) -> Mapping[str, Any]:
        """All the options if the solver was named; under `auto`, those that `plugin` takes."""
        if self.name != AUTO:
            return self.options
        own = {}
        for name, value in self.options.items():
            if _takes(plugin, name, value):
                own[name] = value
            elif not any(_takes(p, name, value) for p in _PLUGINS.values() if not p.missing()):
                raise InputError(
                    f"No installed solver takes the solver option {name}={value!r}. Check its "
                    "name and its value in the documentation of the solver that it is meant for."
                )
        return own

    def pick(self, needs: Needs) -> type[Solver] | None:
        if needs.switches:  # `Branching` sees to the indicators and, at need, to the integers.
            plain = replace(needs, indicators=False, switches=False)
            return self.pick(plain) or self.pick(replace(plain, kind=needs.kind.removeprefix("MI")))
        if self.name != AUTO:
            plugin = usable(self.name)
            return None if plugin.refusal(needs) else plugin
        return next(_able(needs, installed=True), None)

    def _refusal(self, needs: Needs) -> UnsupportedError:
        if self.name == AUTO:
            cause = f"No installed solver takes {CLASSES[needs.kind]} ({needs.kind}) at this size."
        else:
            cause = f"{self.name} cannot solve this problem: {find(self.name).refusal(needs)}."
        ways = [f'use solver="{plugin.name}"' for plugin in _able(needs, installed=True)]
        ways = ways or [f"install {p.name} ({p.install})" for p in _able(needs, installed=False)]
        ways = ways or ["get a licence for a solver of this class"]
        return UnsupportedError(f"{cause} To go on, {', or '.join(ways)}.")


def _takes(plugin: type[Solver], name: str, value: Any) -> bool:
    """Some solvers look at an option only when they solve, so each is tried on a tiny problem."""
    key = plugin, name, repr(value)
    if key not in _TAKEN:
        one = np.ones(1)
        try:
            with muted(True):
                solver = plugin({name: value})
                solver.load(Program(one, -one, one, sp.csr_array([[1.0]]), 0 * one, one))
                solver.optimize(Clock(), None, REL_GAP)
            _TAKEN[key] = True
        except CmpError as error:
            _TAKEN[key] = not isinstance(error, InputError)
    return _TAKEN[key]


def _able(needs: Needs, *, installed: bool) -> Iterator[type[Solver]]:
    """The plugins that take such a problem, the preferred ones first."""
    for name in dict.fromkeys([*_PREFERRED.get(needs.kind, ()), *_PLUGINS]):
        plugin = _PLUGINS[name]
        if needs.kind not in plugin.classes or (plugin.missing() is None) != installed:
            continue
        if not plugin._only_by_name and (not installed or plugin.refusal(needs) is None):
            yield plugin
