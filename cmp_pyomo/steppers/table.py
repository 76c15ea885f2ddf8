"""Which stepper serves a Spec on the chosen solver.

The first form in `_FORMS` that suits the Spec takes each step, and the next one that suits it
takes those that it cannot settle. The solver's options have no say in that.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Stepper
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.kernels.interior.shape import suits_condensed
from cmp_pyomo.solvers.active_set import MOST_COLUMNS, ActiveSet
from cmp_pyomo.solvers.condensed import Condensed
from cmp_pyomo.solvers.factory import AUTO, Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.program import Needs
from cmp_pyomo.steppers.box import BoxStepper, suits_box
from cmp_pyomo.steppers.check import can_check
from cmp_pyomo.steppers.dual import DualStepper, suits_dual
from cmp_pyomo.steppers.fallback import Fallback
from cmp_pyomo.steppers.lowered import LoweredStepper
from cmp_pyomo.steppers.working_set import WorkingSet, suits_working_set


class _Form(NamedTuple):
    suits: Callable[[Spec, Choice], bool]
    make: Callable[[Spec, Choice], Stepper]
    is_last: bool = False
    """Whether it has fallbacks of its own, so that no later form is needed."""


def make_stepper(spec: Spec, choice: Choice) -> Stepper:
    """The quickest form of the step that the chosen solver allows."""
    return _chain(_FORMS, spec, choice)


def whole_stepper(spec: Spec, choice: Choice) -> Stepper:
    """A stepper that hands all the rows to a plugin."""
    return _chain(_WHOLE_FORMS, spec, choice)


def _chain(forms: Sequence[_Form], spec: Spec, choice: Choice) -> Stepper:
    place = next(k for k, form in enumerate(forms) if form.suits(spec, choice))
    first, rest = forms[place].make(spec, choice), forms[place + 1 :]
    if forms[place].is_last:
        return first
    # A general solver would take minutes over the last digits of a large, dense problem.
    is_affordable = len(spec.variables) <= MOST_COLUMNS or not suits_condensed(spec)
    return Fallback(first, partial(_chain, rest, spec, choice), is_affordable)


def _is_box(spec: Spec, choice: Choice) -> bool:
    return choice.name in (AUTO, Condensed.name) and suits_box(spec)


def _box(spec: Spec, choice: Choice) -> Stepper:
    _condensed_solver(spec, choice)  # It is reported under that name, and refuses a wrong option.
    return BoxStepper(spec)


def _is_condensed(spec: Spec, choice: Choice) -> bool:
    return suits_condensed(spec) if choice.name == AUTO else choice.name == Condensed.name


def _condensed(spec: Spec, choice: Choice) -> Stepper:
    from cmp_pyomo.steppers.condensed import CondensedStepper

    solver = _condensed_solver(spec, choice)
    return CondensedStepper(spec, solver.checked_options, solver.tee)


def _condensed_solver(spec: Spec, choice: Choice) -> Condensed:
    named = replace(choice, name=Condensed.name, options=choice.options_for(Condensed))
    solver = named.create(Needs.of_spec(spec))
    assert isinstance(solver, Condensed)
    return solver


def _working_set(spec: Spec, choice: Choice) -> Stepper:
    return WorkingSet(spec, partial(whole_stepper, choice=choice))


def _is_persistent(spec: Spec, choice: Choice) -> bool:
    needs = Needs.of_spec(spec)
    plugin = choice.pick(needs)
    if plugin is None or not plugin.pyomo_name or needs.kind != "LP":
        return False
    from cmp_pyomo.solvers.pyomo_plugin import PyomoPlugin

    return issubclass(plugin, PyomoPlugin) and plugin().backend().is_persistent


def _persistent(spec: Spec, choice: Choice) -> Stepper:
    from cmp_pyomo.solvers.pyomo_plugin import PyomoPlugin
    from cmp_pyomo.steppers.persistent import PyomoStepper

    solver = choice.create(Needs.of_spec(spec))
    assert isinstance(solver, PyomoPlugin)
    return PyomoStepper(spec, solver)


def _is_dual(spec: Spec, choice: Choice) -> bool:
    return choice.pick(Needs.of_spec(spec)) is Highs and suits_dual(spec)


def _dual(spec: Spec, choice: Choice) -> Stepper:
    solver = choice.create(Needs.of_spec(spec))
    assert isinstance(solver, Highs)
    return DualStepper(spec, solver)


def _lowered(spec: Spec, choice: Choice) -> Stepper:
    return LoweredStepper(spec, choice.create(Needs.of_spec(spec)))


def _has_squares(spec: Spec, choice: Choice) -> bool:
    return any(isinstance(t, LeastSquares) for t in spec.objective.terms) and can_check(spec)


def _active_set(spec: Spec, choice: Choice) -> Stepper:
    return LoweredStepper(spec, ActiveSet())


_WHOLE_FORMS = (
    _Form(_is_persistent, _persistent),
    _Form(_is_dual, _dual),
    _Form(lambda spec, choice: not _has_squares(spec, choice), _lowered, is_last=True),
    _Form(_has_squares, _lowered),
    _Form(_has_squares, _active_set, is_last=True),
)
_FORMS = (
    _Form(_is_box, _box),
    _Form(_is_condensed, _condensed),
    _Form(lambda spec, _: suits_working_set(spec), _working_set, is_last=True),
    *_WHOLE_FORMS,
)
