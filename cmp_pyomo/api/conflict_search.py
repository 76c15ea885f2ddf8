"""`Problem.conflict`: a small irreducible conflict of the model as it is written."""

from typing import Any

import numpy as np

from cmp_pyomo.api.conflict import FINDINGS, Conflict
from cmp_pyomo.api.declarations import Declarations
from cmp_pyomo.api.explanation import allowance
from cmp_pyomo.conflicts.iis.members import Elements
from cmp_pyomo.conflicts.iis.search import find_iis
from cmp_pyomo.conflicts.iis.subsystem import ALWAYS, Subsystem
from cmp_pyomo.conflicts.subsystems import System
from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.checks import one_of
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.source import Source
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.report.conflicts import Listing
from cmp_pyomo.solvers.factory import Choice


def conflict_of(source: Source, by: str | None, hard: Any, settings: Settings) -> Conflict | None:
    """No family has a part in it, so a soft row counts as any other."""
    if by is not None:
        one_of("by", by, ["component"])
    clock, plain = allowance(settings.time_limit), Declarations(source)
    spec, reading = plain.read(settings.assume_convex)
    details = Details.of(source, reading)
    elements = Elements.of(spec, details, equal_bounds_fix=True)
    owner = elements.by_component() if by else elements.by_name()
    if hard is not None:
        named = _named(plain, spec, hard)
        owner[named if by else np.isin(owner, owner[named])] = ALWAYS
    system = elements.declared(System(spec.variables, elements.spec.rows, spec.assume_convex))
    choice = Choice(settings.solver, settings.solver_options).general()
    with clock.catching_interrupts():
        iis = find_iis(Subsystem.of(system, owner), choice, clock, seed=settings.seed)
    if iis.holds:
        return None
    listing = Listing.of(iis, elements, details, by_component=by is not None)
    finding = FINDINGS[iis.holds]
    return Conflict(None, finding, listing.table, iis.irreducible, iis.integer, None, listing)


def _named(declared: Declarations, spec: Spec, hard: Any) -> Mask:
    """The rows and bounds that `hard` names: a target, a pattern, or a list of these."""
    targets = []
    for part in hard if isinstance(hard, list | tuple | set) else [hard]:
        found = [part]
        if isinstance(part, str):
            found = [declared.matching([part], variables=each) for each in (False, True)]
            found = found[:1] if len(found[0]) else found[1:]
            if not len(found[0]):
                raise InputError(
                    f"The pattern {part!r} for what is hard matches no constraint and no variable. "
                    "Only * and ? are special."
                )
        targets += found
    members = declared.source.members(targets)
    named = set(zip(members.labels.names(), members.is_variable.tolist(), strict=True))
    rows = [(name, False) in named for name in spec.rows.labels.names()]
    columns = [(name, True) in named for name in spec.variables.labels.names()]
    return np.array(rows + 2 * columns, dtype=bool)
