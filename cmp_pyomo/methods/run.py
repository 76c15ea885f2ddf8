"""A Run: the public face of the board, for all the goals of one solve."""

from functools import cached_property
from typing import Any

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.settings import Settings, Start
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Stepper
from cmp_pyomo.engines.standings import Standings
from cmp_pyomo.methods.conclusion import conclusion
from cmp_pyomo.parallel.pool import Pool
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper


class Run(Standings):
    """A method hands points to `offer` and bounds to `prove`; the status follows from those."""

    def __init__(
        self,
        spec: Spec,
        settings: Settings,
        clock: Clock,
        start: Start | None = None,
        counts_only: bool = False,
    ) -> None:
        super().__init__(spec, settings, clock, counts_only)
        self.start, self.rng = start, np.random.default_rng(settings.seed)
        self.choice = Choice(settings.solver, settings.solver_options, settings.tee)
        self.pool: Pool | None = None
        self.used_options: dict[str, Any] = {}
        """Options whose values the method worked out for itself."""

    def stepper(self, spec: Spec | None = None) -> Stepper:
        return make_stepper(spec or self.spec, self.choice)

    @cached_property
    def counting_stepper(self) -> Stepper:
        """For the Spec without its objective. The ranked goals share it, warm."""
        return self.stepper(self.spec.without_objective())

    @property
    def has_proved_counts(self) -> bool:
        """Whether every ranked goal is proved."""
        return all(self.is_proved(k) for k, goal in enumerate(self.goals) if goal.is_ranked)

    def conclude(self, method: str, options: dict[str, Any]) -> Outcome:
        recorded = {**self.settings.recorded(), **options, **self.used_options}
        return conclusion(self, method, {**self.ledger.solvers(), **self.choice.used}, recorded)
