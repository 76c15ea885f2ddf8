"""The Source for whatever a user holds."""

import sys
from importlib import import_module
from typing import Any

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.source import Source
from cmp_pyomo.frontends.array_source import ArraySource

_LIBRARIES = (
    ("gurobipy", "Model", "gurobi_source", "GurobiSource"),
    ("pulp", "LpProblem", "pulp_source", "PulpSource"),
    ("linopy", "Model", "linopy_source", "LinopySource"),
    ("highspy", "Highs", "highs_source", "HighsSource"),
)
"""Each library and its class of models, with our module and class that read one."""


def source_of(model: Any) -> Source:
    if isinstance(model, ArraySource):
        return model
    if is_instance(model, "pulp", "LpProblem") and hasattr(model, "has_sos"):
        from cmp_pyomo.frontends.pulp4_source import Pulp4Source

        return Pulp4Source(model)
    for library, kind, module, reader in _LIBRARIES:
        if is_instance(model, library, kind):
            source: Source = getattr(import_module(f"{__package__}.{module}"), reader)(model)
            return source
    if is_instance(model, "pypsa", "Network"):
        raise InputError(
            "Problem takes the linopy model of a PyPSA network. "
            "Pass network.optimize.create_model()."
        )
    if not any(kind.__module__.startswith("pyomo.") for kind in type(model).__mro__):
        raise InputError(
            f"Problem takes a model of Pyomo, gurobipy, PuLP, linopy or highspy, not a "
            f"{type(model).__name__}. For matrices use Problem.from_arrays, and for a file "
            "cmp_pyomo.read."
        )
    from cmp_pyomo.frontends.pyomo_source import PyomoSource

    return PyomoSource(model)


def is_library_model(model: Any) -> bool:
    return any(is_instance(model, library, kind) for library, kind, *_ in _LIBRARIES)


def is_instance(value: Any, library: str, kind: str) -> bool:
    """Whoever holds an object of a library has imported it, so nothing is imported here."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))
