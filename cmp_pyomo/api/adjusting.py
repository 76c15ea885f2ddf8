"""`adjust`: families whose members are data, and the model that their changes are written to."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from cmp_pyomo.core.assemble import assemble
from cmp_pyomo.core.data import Data
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Resolved
from cmp_pyomo.core.labels import Label
from cmp_pyomo.core.source import Members, Reading, Source
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.frontends.choice import is_library_model, source_of
from cmp_pyomo.frontends.library_source import LibrarySource


class FixedColumns:
    """The data of a model that has no Params: the variables whose two bounds are equal."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def members(self, target: Any) -> Members:
        named, reading = self._source.members(target), self._source.read([])
        fixed = reading.column_ids[reading.variables.lower == reading.variables.upper]
        return named.without(replace(named, ids=np.setdiff1d(named.ids, fixed)))

    def matching(self, test: Callable[[Label], bool]) -> Any:
        labels = self.members(self._source.matching(test, variables=True)).labels
        return self._source.matching(set(labels.items).__contains__, variables=True)

    def check(self, target: Any) -> None:
        if not len(self.members(target)):
            raise InputError(
                "This model has no Params, so adjust takes only variables whose bounds are equal, "
                "and the selection has none. For rows and other bounds, use soften."
            )

    def without_params(self, target: Any) -> Any:
        return target


def data_of(source: Source) -> Any:
    """What looks up the data of `source`."""
    if (model := pyomo_model_of(source)) is None:
        return FixedColumns(source)
    from cmp_pyomo.frontends.pyomo_data import PyomoData

    return PyomoData(model)


def pyomo_model_of(source: Source) -> Any:
    """The user's model if it is Pyomo's, or else None."""
    model = getattr(source, "model", None)
    return None if isinstance(source, LibrarySource) else model


def assembled(source: Source, families: Sequence[Resolved]) -> tuple[Spec, Reading]:
    """The Spec, and the Reading of the user's own variables, which are its first columns."""
    data = [family.members for family in families if family.spec.adjusts]
    model = pyomo_model_of(source)
    reading = source.read([f.members if model is None else _variables(f) for f in families])
    if not data:
        return assemble(reading, families), reading
    ids, own = np.concatenate([members.ids for members in data]), reading.variables
    if model is None:
        wide, column = reading, dict(zip(reading.column_ids.tolist(), range(len(own)), strict=True))
        columns = [column[key] for key in ids.tolist()]
        was, whole = own.lower[columns], reading.binary[columns]
        domain = np.where(whole, 0.0, -np.inf), np.where(whole, 1.0, np.inf)
    else:
        from cmp_pyomo.frontends.pyomo_data_reader import with_data_columns

        soft = [f.members.ids for f in families if not (f.spec.adjusts or f.spec.sparse)]
        wide = with_data_columns(model, reading, data, {k for own in soft for k in own.tolist()})
        own, column = wide.variables, {key: j for j, key in enumerate(wide.column_ids.tolist())}
        columns = [column[key] for key in ids.tolist()]
        was = np.array([member.value for members in data for member in members.objects], float)
        domain = own.lower[columns], own.upper[columns]
    # A variable whose equal bounds are soft gets just the row that a datum needs.
    held = replace(wide, variables=_bounded(own, columns, was, was))
    spec = assemble(held, families)
    return replace(spec, variables=_bounded(spec.variables, columns, *domain)), reading


def _variables(family: Resolved) -> Members:
    """Its members, with no Param counted as a variable."""
    members = family.members
    if not family.spec.adjusts or not members.objects:
        return members
    return replace(members, is_variable=np.array([m.is_variable_type() for m in members.objects]))


def _bounded(variables: Any, columns: Sequence[int], least: Any, most: Any) -> Any:
    lower, upper = variables.lower.copy(), variables.upper.copy()
    lower[columns], upper[columns] = least, most
    return replace(variables, lower=lower, upper=upper)


def warn_of_fixed(members: Members) -> None:
    """For `soften`, which leaves a fixed variable where it is."""
    for variable in (
        m for m in members.objects if hasattr(type(m), "ctype") and getattr(m, "fixed", False)
    ):
        warnings.warn(
            f"`{variable.name}` is fixed, and soften lets only its bounds give way. To let its "
            "value change, use problem.adjust, or --adjust.",
            stacklevel=4,
        )
        return


def unused_data(spec: Spec) -> list[str]:
    """A warning for each family whose data stand nowhere in the model."""
    data = Data.of(spec)
    uses = np.bincount(spec.rows.matrix.indices, minlength=len(spec.variables))[data.columns] - 1
    uses += (data.in_curves.sum(axis=0) > 0) | (spec.objective.linear[data.columns] != 0)
    for term in spec.objective.terms:
        uses += np.isin(data.columns, term.columns)
    owner = spec.conditions.family[data.conditions]
    return [
        f"The data of `{spec.families[k].name}` stand nowhere in the model, so no change of theirs "
        "mends it. A rule that takes value(param) keeps only the number: use the Param itself."
        for k in np.setdiff1d(owner, owner[uses > 0]).tolist()
    ]


@dataclass(frozen=True)
class ModelLink:
    """The model that a result came from. A pickled result goes without it."""

    model: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelLink, ()

    def write(self, changes: pd.DataFrame, model: Any) -> None:
        if changes.empty:
            return
        model = self.model if model is None else model
        lines = changes[["name", "was", "now"]].itertuples(index=False)
        if is_library_model(model):
            cast(LibrarySource, source_of(model)).write(lines)
            return
        if not hasattr(type(model), "ctype"):
            raise InputError(
                "apply needs a model, and this result holds none. If it was stored, pass the "
                "model: result.apply(model). For arrays or a file, use write_relaxed."
            )
        from cmp_pyomo.frontends.pyomo_data import PyomoData

        PyomoData(model).write(lines)
