"""What a Pyomo model can say beside its rows, bounds and objective. None is dropped in silence."""

import warnings
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.connector import ConnectorData, ScalarConnector
from pyomo.core.expr.visitor import identify_components

from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.frontends.pyomo_members import BLOCKS, CONSTRUCTS, active

_UNDERSTOOD = (*BLOCKS, *CONSTRUCTS, pyo.Constraint, pyo.Objective, pyo.Suffix)
_TO_COMPLEMENTS = (
    'Apply "mpec.simple_disjunction" and then "gdp.bigm", or else "mpec.simple_nonlinear"'
)
_DISCRETISE = 'Apply "dae.finite_difference" or "dae.collocation" for each of its ContinuousSets'
_REMEDIES = {
    "Arc": 'Apply the transformation "network.expand_arcs" first',
    "Complementarity": _TO_COMPLEMENTS,
}
"""By the name of the component's type, so that none of Pyomo's extensions has to be imported."""
_UNDISCRETISED = ("DerivativeVar", "Integral")
"""Discretising turns these types into Var and Expression."""
_SOS_SUFFIXES = ("sosno", "sos")
_HARMLESS_SUFFIXES = {
    *("soft", "sparse", "BigM"),  # Our own.
    "LocalVars",  # A hint for GDP's hull.
    *("ref", "sosref"),  # The order within an SOS, which means nothing without one.
    *("dual", "rc", "slack", "sstatus", "ipopt_zL_in", "ipopt_zU_in"),  # Starting points.
    *("scaling_factor", "priority", "direction", "branch", "lazy"),  # Hints that change no answer.
}


def check_components(model: Any) -> None:
    """Refuse a model that means more than its algebraic constraints say."""
    if not model.active:
        raise InputError(f"`{model.name}` is deactivated, so it has no constraints. Activate it.")
    for kind in model.collect_ctypes(active=True, descend_into=BLOCKS):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            for member in active(model, kind):
                general = "Turn it into constraints first with a Pyomo transformation"
                raise UnsupportedError(
                    f"`{member.name}` is a {kind.__name__}, which cannot be read. "
                    f"{_REMEDIES.get(kind.__name__, general)}, or deactivate it."
                )
        if kind.__name__ in _UNDISCRETISED:
            for component in model.component_objects(kind, active=True, descend_into=BLOCKS):
                raise _undiscretised(component)
    for suffix in model.component_objects(pyo.Suffix, active=True):
        _check_suffix(suffix)
    for boolean in active(model, pyo.BooleanVar):
        _check_boolean(boolean)
    outside = set(map(id, model.component_data_objects(pyo.Objective, active=True)))
    for objective in active(model, pyo.Objective):
        if id(objective) not in outside:
            raise UnsupportedError(
                f"`{objective.name}` is an objective within a Disjunct. Give the model one "
                "objective, with a cost variable that each Disjunct constrains."
            )


def check_constraint(constraint: Any) -> None:
    """Two of Pyomo's transformations keep a complementarity only as a mark on a constraint."""
    if hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type"):
        raise UnsupportedError(
            f'`{constraint.parent_block().name}` is a complementarity, in the form of "mpec.nl" or '
            f'"mpec.standard_form", which cannot be read. {_TO_COMPLEMENTS}, in place of that.'
        )


def check_connectors(constraint: Any) -> None:
    """For a constraint that could not be read: a Connector in it would be why."""
    for connector in identify_components(constraint.expr, {ConnectorData, ScalarConnector}):
        raise UnsupportedError(
            f"`{constraint.name}` uses the Connector `{connector.name}`, which is not expanded. "
            'Apply the transformation "core.expand_connectors" first.'
        )


def check_variable(variable: Any) -> None:
    """A row may use a variable that no active block declares."""
    if variable.ctype is pyo.Var:
        return
    if variable.ctype.__name__ in _UNDISCRETISED:
        raise _undiscretised(variable)
    raise UnsupportedError(
        f"`{variable.name}` is a {variable.ctype.__name__}, and is used as a variable. "
        "Turn it into variables first with a Pyomo transformation."
    )


def _undiscretised(component: Any) -> UnsupportedError:
    return UnsupportedError(
        f"`{component.name}` is a {component.ctype.__name__} that is not discretised, so nothing "
        f"ties it to its function. {_DISCRETISE}."
    )


def _check_suffix(suffix: Any) -> None:
    """Only one that is exported speaks to a solver."""
    if not suffix.export_enabled() or suffix.local_name in _HARMLESS_SUFFIXES:
        return
    for key, value in suffix.items():
        if not value:
            continue
        if suffix.local_name in _SOS_SUFFIXES:
            raise UnsupportedError(
                f"The Suffix `{suffix.name}` puts `{key}` in an SOS, which cannot be read. "
                "State the set as an SOSConstraint, and delete the Suffix."
            )
        warnings.warn(
            f"The Suffix `{suffix.name}` is not passed to any solver, so it has no effect here. "
            "State what it means as constraints, or deactivate it.",
            stacklevel=2,
        )
        return


def _check_boolean(boolean: Any) -> None:
    """Pyomo copies a Boolean's fixed value to its binary only when it makes that binary."""
    binary = boolean.get_associated_binary() if boolean.fixed else None
    if binary is None or boolean.value is None:
        return
    if not binary.fixed or binary.value is None or round(binary.value) != boolean.value:
        raise InputError(
            f"`{boolean.name}` is fixed at {boolean.value}, but the constraints use its binary "
            f"`{binary.name}`, which is not. Fix that at {int(boolean.value)} too."
        )
