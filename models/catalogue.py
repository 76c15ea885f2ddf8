"""The formulations by name."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from cmp_pyomo.models.big_m import add_mip
from cmp_pyomo.models.complementarity import add_mpcc, bound_excess
from cmp_pyomo.models.direct import add_direct_dc, linearize_direct
from cmp_pyomo.models.frame import formulation_block
from cmp_pyomo.models.generic import abstract_frame
from cmp_pyomo.models.penalty import add_penalty_dc, linearize_penalty
from cmp_pyomo.models.squares import add_one_sided_qp, add_qp

RULES: dict[str, Callable[..., None]] = {
    "mip": add_mip,
    "mpcc": add_mpcc,
    "penalty_dc": add_penalty_dc,
    "direct_dc": add_direct_dc,
    "qp": add_qp,
    "one_sided_qp": add_one_sided_qp,
}
LINEARIZERS = {"direct_dc": linearize_direct, "penalty_dc": linearize_penalty}


def _abstract(name: str) -> Any:
    model = abstract_frame(name)
    RULES[name](model)
    return model


def mip() -> Any:
    """The exact MIP (19), with a binary `z` and a bound `M` for each condition's sides."""
    return _abstract("mip")


def mpcc() -> Any:
    """The exact MPCC (18), with a native `Complementarity` between `eta` and `xi`."""
    model = _abstract("mpcc")
    bound_excess(model)
    return model


def penalty_dc() -> Any:
    """The convex step of penalty DC (5), with the Param `gamma`."""
    return _abstract("penalty_dc")


def direct_dc() -> Any:
    """The convex step of direct DC (8), with the Param `epsilon`."""
    return _abstract("direct_dc")


def qp() -> Any:
    """The QP (20), with the Param `alpha`."""
    return _abstract("qp")


def one_sided_qp() -> Any:
    """The one-sided QP (21), with the Param `hinge_penalty`."""
    return _abstract("one_sided_qp")


def linearize(instance: Any) -> float:
    """Set the mutable Params of a DC instance at its variables' values.

    Returns the DC objective, (8) or (5), at that point and in the model's own sense.
    """
    block = formulation_block(instance, *LINEARIZERS)
    charged = LINEARIZERS[block.formulation](block)
    return float(pyo.value(block.f0) + pyo.value(block.sense) * charged)
