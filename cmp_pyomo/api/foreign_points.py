"""Points that come back from a formulation: its solved instance, or the values of its file."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cmp_pyomo.core.spec import Spec
from cmp_pyomo.io.model_files.names import ColumnNames


def from_formulation(spec: Spec, given: Any) -> dict[str, Any] | None:
    """The values of the user's variables by the user's names, or None for any other point."""
    if hasattr(given, "block_data_objects"):
        from cmp_pyomo.models.catalogue import RULES
        from cmp_pyomo.models.frame import formulation_block

        x = formulation_block(given, *RULES).x
        names = spec.variables.labels.names()
        return {name: x[name].value for name in names if name in x}
    if not isinstance(given, Mapping | pd.Series) or not _has_names(given):
        return None
    values: dict[str, Any] = dict(given.items())
    names = spec.variables.labels.names()
    strangers = values.keys() - set(names)
    if not strangers:
        return None
    columns = ColumnNames(names)
    if not any(name in columns.to_user or columns.is_auxiliary(name) for name in strangers):
        return None
    return {
        columns.to_user.get(name, name): value
        for name, value in values.items()
        if not (name in strangers and columns.is_auxiliary(name))
    }


def _has_names(given: Any) -> bool:
    return all(isinstance(key, str) for key, _ in given.items())
