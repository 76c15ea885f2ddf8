"""Which stepper serves a Spec on the chosen solver."""

from dataclasses import replace
from functools import partial

from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Stepper
from cmp_pyomo.kernels.interior.shape import suits_condensed
from cmp_pyomo.solvers.condensed import Condensed
from cmp_pyomo.solvers.factory import AUTO, Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.program import Needs
from cmp_pyomo.solvers.units import is_out_of_range
from cmp_pyomo.steppers.box import BoxStepper, suits_box
from cmp_pyomo.steppers.dual import DualStepper, suits_dual
from cmp_pyomo.steppers.lowered import LoweredStepper
from cmp_pyomo.steppers.working_set import WorkingSet, suits_working_set


def make_stepper(spec: Spec, choice: Choice) -> Stepper:
    """The quickest form of the step that the chosen solver allows."""
    if choice.name in (AUTO, Condensed.name) and not choice.options and suits_box(spec):
        choice.used[Condensed.name] = None
        return BoxStepper(spec, partial(_stepper_for_any_step, spec, choice))
    return _stepper_for_any_step(spec, choice)


def _stepper_for_any_step(spec: Spec, choice: Choice) -> Stepper:
    if not _is_condensed(spec, choice):
        return _general_stepper(spec, choice)
    solver = replace(choice, name=Condensed.name).create(Needs.of_spec(spec))
    assert isinstance(solver, Condensed)
    fallback = partial(_general_stepper, spec, choice) if choice.name == AUTO else None
    from cmp_pyomo.steppers.condensed import CondensedStepper

    return CondensedStepper(spec, solver.checked_options, solver.tee, fallback)


def _is_condensed(spec: Spec, choice: Choice) -> bool:
    """Whether `condensed` was named, or suits the shape. Options may be meant for another."""
    if choice.name == AUTO:
        return not choice.options and suits_condensed(spec)
    return choice.name == Condensed.name


def _general_stepper(spec: Spec, choice: Choice) -> Stepper:
    if suits_working_set(spec):
        return WorkingSet(spec, partial(whole_stepper, choice=choice))
    return whole_stepper(spec, choice)


def _is_well_scaled_and_linear(spec: Spec) -> bool:
    """The Pyomo stepper neither scales its rows nor has its verdicts audited."""
    matrix = spec.rows.matrix
    return not (
        spec.objective.terms or is_out_of_range(matrix) or is_out_of_range(matrix.T.tocsr())
    )


def whole_stepper(spec: Spec, choice: Choice) -> Stepper:
    """A stepper that holds all the rows."""
    solver = choice.create(Needs.of_spec(spec))
    if solver.pyomo_name and _is_well_scaled_and_linear(spec):
        from cmp_pyomo.solvers.pyomo_plugin import PyomoPlugin
        from cmp_pyomo.steppers.persistent import PyomoStepper

        if isinstance(solver, PyomoPlugin) and solver.backend().is_persistent:
            return PyomoStepper(spec, solver)
    lowered = LoweredStepper(spec, solver)
    if isinstance(solver, Highs) and suits_dual(spec):
        return DualStepper(spec, Highs(choice.options, choice.tee), lowered)
    return lowered
