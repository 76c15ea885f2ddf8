"""What `repair` adds to its answer: the new limits, the conflicts, other repairs, and a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from cmp_pyomo.api.explanation import WORK, Explanation, explained, known
from cmp_pyomo.api.relaxed_file import write_relaxed
from cmp_pyomo.api.request import Request
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.checks import flag, whole_number
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import unknown_name
from cmp_pyomo.core.goals import OBJECTIVE
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.io.files import PathLike, check_writable
from cmp_pyomo.io.model_files.writer import check_content, check_format
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.repairs.alternatives import other_repairs
from cmp_pyomo.methods.repairs.ending import GOALS
from cmp_pyomo.report import repairs
from cmp_pyomo.report.presentation import Section
from cmp_pyomo.solvers.factory import Choice

_UNASKED_WORK = 15.0
"""For the conflict of an infeasible hard part, which is shown even without `explain`."""

Maker = Callable[[Spec, Outcome], Result]


@dataclass(frozen=True)
class Advice:
    explain: bool = False
    alternatives: int = 0
    write_relaxed: PathLike | None = None
    stop_after: str = OBJECTIVE

    @classmethod
    def of(
        cls, explain: Any, alternatives: Any, path: PathLike | None, stop_after: Any
    ) -> "Advice":
        if not isinstance(stop_after, str) or stop_after not in GOALS:
            raise unknown_name("stop_after", stop_after, GOALS)
        if path is not None:
            check_format(path)
            check_writable(path)
        wanted = flag("explain", explain), whole_number("alternatives", alternatives)
        return cls(*wanted, path, stop_after)

    def prepared(self, request: Request, read: Callable[[], Spec]) -> Request:
        """With the repair's own share of a time limit. What is sure to fail later fails here."""
        if self.write_relaxed is not None:
            check_content(read())
        shared = self.explain or self.alternatives
        clock = request.clock.share(0.5) if shared else request.clock
        return Request(replace(request.plan, stop_after=self.stop_after), clock)

    def added_to(self, result: Result, request: Request, make: Maker) -> Result:
        spec, outcome = known(result._origin, "repair()")
        plan, clock = replace(request.plan, stop_after=self.stop_after), request.clock
        result = _described(result, spec, outcome)
        if self.write_relaxed is not None and outcome.tally is not None:
            write_relaxed((spec, outcome), self.write_relaxed)
        elif self.write_relaxed is not None:
            note = f"There is no repair, so {self.write_relaxed} was not written."
            result = replace(result, warnings=[*result.warnings, note])
        with clock.catching_interrupts():
            if outcome.status == "infeasible" or (self.explain and outcome.tally is not None):
                own = clock.share(0.5) if self.alternatives and outcome.tally else clock
                result = with_explanation(result, self._explained(plan, result, own))
            if self.alternatives and result.count:
                found, no_more = other_repairs(plan, spec, outcome, self.alternatives, clock)
                others = tuple(
                    _described(replace(make(spec, other), _details=result._details), spec, other)
                    for other in found
                )
                section = repairs.alternatives_section(others, self.alternatives, no_more)
                result = replace(_with(result, section), alternatives=others)
        return replace(result, seconds=clock.elapsed)

    def _explained(self, plan: Plan, result: Result, clock: Clock) -> Explanation:
        if not clock.is_timed:
            clock = clock.share(at_most=WORK if self.explain else _UNASKED_WORK)
        choice = Choice(plan.settings.solver, plan.settings.solver_options)
        return explained(*known(result._origin, "repair()"), result._details, choice, clock)


def with_explanation(result: Result, explanation: Explanation) -> Result:
    """`result`, with the conflicts in its summary, its report and its JSON."""
    extra = {**result.extra, "explanation": [conflict.to_dict() for conflict in explanation]}
    return replace(_with(result, explanation.section()) if explanation else result, extra=extra)


def _described(result: Result, spec: Spec, outcome: Outcome) -> Result:
    tally, details = outcome.tally, result._details
    lines = [] if tally is None else repairs.repair_lines(spec, tally, details)
    result, shown = replace(result, extra={**result.extra, "repairs": lines}), result.presentation
    if shown.headline or shown.sections:  # An application has said it in its own words.
        return result
    headline = repairs.repair_headline(result, not spec.objective.is_constant)
    own = replace(shown, title="Repair", headline=headline, lists_violations=False)
    result = replace(result, presentation=own)
    return _with(result, repairs.repair_section(lines, details)) if lines else result


def _with(result: Result, section: Section) -> Result:
    shown = result.presentation
    return replace(result, presentation=replace(shown, sections=[*shown.sections, section]))
