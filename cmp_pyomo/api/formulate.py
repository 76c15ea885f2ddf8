"""A Problem as one of the formulations: on a Pyomo model, as data, or in a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from cmp_pyomo.api.parameters import Parameters
from cmp_pyomo.api.points import as_point, complete
from cmp_pyomo.api.problem_like import ProblemLike
from cmp_pyomo.core.arrays import Vector, largest_by_group
from cmp_pyomo.core.constants import LARGEST_COEFFICIENT
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.nonlinear import Nonlinear
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_files.export import Labeler, format_of, write_model
from cmp_pyomo.io.model_files.names import ColumnNames, Namer
from cmp_pyomo.methods.certificates import epsilon_for_box
from cmp_pyomo.models.catalogue import LINEARIZERS, RULES
from cmp_pyomo.models.from_spec import copy_of, frame_in_place, named_model
from cmp_pyomo.models.generic_data import data_of
from cmp_pyomo.models.staircase import add_staircase
from cmp_pyomo.reductions.excess_bounds import unbounded_side
from cmp_pyomo.reductions.same_sides import SameSides
from cmp_pyomo.reductions.staircase import Staircase
from cmp_pyomo.reductions.table import reduced

_PASSED_ON = ("alpha", "epsilon", "gamma", "hinge_penalty", "mpec_bound")
"""The parameters that a formulation's rule takes as they are."""
_WITHOUT_M = "vouch for one with big_m=..., or use a DC formulation or the smooth MPCC"


def formulated(
    problem: ProblemLike, name: str, given: Mapping[str, Any], in_place: bool = False
) -> Any:
    """The model with the formulation on it: a copy, unless `in_place`."""
    parameters = Parameters.of(name, given)
    spec, reading = problem._declared.read()
    stage, model = parameters.stage(spec), problem._declared.pyomo_model
    if in_place and reading.logic.needs_binaries:
        raise UnsupportedError(
            "The model has logic, which cannot be formulated in place. Use problem.formulate, "
            'which makes a new model, or apply "gdp.bigm" or "core.logical_to_linear" first.'
        )
    if model is None or reading.logic.needs_binaries or len(spec.data_rows):
        return _new_model(problem, parameters, stage)
    if not in_place:
        model, reading = copy_of(model, reading)
    with frame_in_place(model, reading, stage) as block:
        _apply(problem, parameters, stage, block)
    return model


def abstract_data(problem: ProblemLike, given: Mapping[str, Any]) -> dict[None, dict[str, Any]]:
    parameters = Parameters.of("mip", given)
    if parameters.is_strengthened:
        raise UnsupportedError("The AbstractModels have no staircase. Use formulate or export.")
    stage = parameters.stage(problem.spec())
    return data_of(stage, parameters.big_m(stage))


def exported(
    problem: ProblemLike, path: PathLike, name: str, given: Mapping[str, Any]
) -> dict[str, str]:
    suffix = format_of(path)
    if name == "mpcc" and suffix != ".nl" and given.get("complementarity") is None:
        given = {**given, "complementarity": "disjunctive"}
    parameters = Parameters.of(name, given)
    stage = parameters.stage(problem.spec())
    if suffix != ".nl":
        _check_quadratic_format(stage.spec, parameters, suffix)
    model = _new_model(problem, parameters, stage)
    block, columns = model.cmp, ColumnNames(stage.spec.variables.labels.names())
    model.name = name
    if name == "mpcc" and given.get("complementarity") in (None, "native"):
        # Pyomo tells the .nl reader that ξ has only a lower bound, so the upper must be a row.
        block.xi.setub(None)
        block.at_most_one = pyo.Constraint(block.CONDITIONS, rule=lambda b, c: b.xi[c] <= 1)
    write_model(model, path, _labeler(block, columns))
    hidden = {columns.in_file[j] for j in stage.spec.logic.hidden}
    return {name: own for name, own in columns.to_user.items() if name not in hidden}


def _new_model(problem: ProblemLike, parameters: Parameters, stage: Stage) -> Any:
    stage = reduced(stage) if parameters.is_strengthened else stage
    model = named_model(stage)
    _apply(problem, parameters, stage, model.cmp)
    return model


def _apply(problem: ProblemLike, parameters: Parameters, stage: Stage, block: Any) -> None:
    """Add the formulation to the frame on `block`."""
    name, given, spec = parameters.name, parameters.given, stage.spec
    if parameters.is_strengthened:
        _add_stairs(block, stage, parameters.big_m(stage))
        return
    arguments = {key: given[key] for key in _PASSED_ON if key in given}
    if arguments.get("epsilon") == "auto":
        arguments["epsilon"] = epsilon_for_box(stage)
    if name == "mpcc":
        arguments["form"] = given.get("complementarity", "native")
    needs_bounds = name == "mip" or arguments.get("form") == "disjunctive" or "big_m" in given
    # Pyomo's own way from a native complementarity to a MIP needs them too, where there are any.
    if needs_bounds or arguments.get("form") == "native":
        bounds = parameters.big_m(stage)
        if not needs_bounds:
            bounds = np.where(bounds < LARGEST_COEFFICIENT, bounds, np.inf)
        elif np.isinf(bounds).any():
            raise unbounded_side(spec, bounds, _WITHOUT_M)
        if name == "mip":
            arguments["big_m"] = dict(zip(block.SIDES, bounds.tolist(), strict=True))
        else:
            largest = largest_by_group(bounds, spec.sides.condition, len(spec.conditions))
            arguments["largest"] = dict(zip(block.CONDITIONS, largest.tolist(), strict=True))
    at = None
    if "at" in given:
        at = complete(spec, as_point(spec, problem._given(spec, given["at"]), "at"), "at")
    with LoggingIntercept(module="pyomo.core"):  # Pyomo logs a rule's refusal, and then raises it.
        RULES[name](block, **arguments)
    if at is not None:
        for variable, value in zip(block.x.values(), at.tolist(), strict=False):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        LINEARIZERS[name](block)


def _add_stairs(block: Any, stage: Stage, bounds: Vector) -> None:
    keys, stairs = list(block.SIDES), Staircase.of(stage, SameSides.of(stage.spec), bounds)
    if np.isinf(used := stairs.used_bounds(bounds)).any():
        raise unbounded_side(stage.spec, used, _WITHOUT_M)
    chains: list[dict[Any, float]] = [{} for _ in stairs.leaders]
    for chain, j, height in zip(stairs.chain, stairs.side, stairs.heights.tolist(), strict=True):
        chains[chain][keys[j]] = height
    big_m = {keys[j]: float(bounds[j]) for j in stairs.alone}
    add_staircase(block, big_m, dict(zip((keys[j] for j in stairs.leaders), chains, strict=True)))


def _check_quadratic_format(spec: Spec, parameters: Parameters, suffix: str) -> None:
    if parameters.given.get("complementarity") == "native":
        raise UnsupportedError(
            f"An {suffix} file cannot hold a complementarity. Write .nl, or use "
            'complementarity="disjunctive" or "smooth".'
        )
    curved = [i for i, curve in spec.rows.curves.items() if isinstance(curve, Nonlinear)]
    if curved or any(isinstance(term, Nonlinear) for term in spec.objective.terms):
        what = f"`{spec.rows.labels[curved[0]].name}`" if curved else "the objective"
        raise UnsupportedError(
            f"An {suffix} file holds linear and quadratic terms only, and {what} has others. "
            "Write .nl."
        )


def _labeler(block: Any, columns: ColumnNames) -> Labeler:
    """The user's variables and hard rows keep their names. All else is named after its part."""
    model = block.model()
    names = dict(zip(map(id, model.x.values()), columns.in_file, strict=False))
    namer = Namer(columns.in_file)  # In Pyomo's .mps writer, rows and columns share their names.

    def label(member: Any) -> str:
        if id(member) not in names:
            component = member.parent_component()
            if member.model() is not model:  # A writer's own stand-in.
                return str(member.name)
            if component is model.hard:
                wish = str(member.index())
            elif component is model.x:
                wish = f"{columns.prefix}{member.index()}"
            else:
                wish = columns.prefix + member.getname(True, relative_to=block)
            names[id(member)] = namer(wish)
        return names[id(member)]

    return label
