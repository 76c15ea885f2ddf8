"""The six formulations, each as a Pyomo AbstractModel. docs/formulations.md lists their data."""

from typing import TYPE_CHECKING

from cmp_pyomo._lazy import lazy_exports

__all__ = ["direct_dc", "linearize", "mip", "mpcc", "one_sided_qp", "penalty_dc", "qp"]

if TYPE_CHECKING:
    from cmp_pyomo.models.catalogue import (
        direct_dc,
        linearize,
        mip,
        mpcc,
        one_sided_qp,
        penalty_dc,
        qp,
    )
else:
    __getattr__ = lazy_exports(__name__, dict.fromkeys(__all__, "catalogue"))
