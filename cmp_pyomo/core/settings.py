"""The options of `solve` that every method shares, checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.checks import flag, number, whole_number
from cmp_pyomo.core.constants import REL_GAP, TOLERANCE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.outcome import Progress


@dataclass(frozen=True, eq=False)
class Start:
    """A point to start from, which may be infeasible."""

    x: Vector
    violated: Mask | None = None
    """What an earlier Result gave up, which `x` may no longer show once the data has changed."""


@dataclass(frozen=True, eq=False)
class Settings:
    solver: str = "auto"
    time_limit: float | None = None
    rel_gap: float = REL_GAP
    tolerance: float = TOLERANCE
    seed: int = 0
    workers: int = 1
    executor: Any = None
    callback: Callable[[Progress], Any] | None = None
    tee: bool = False
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    start: Any = None
    """As the user gave it. It becomes a Start once the model has been read."""
    progress: bool | None = None
    load_solutions: bool = True
    assume_convex: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "rel_gap": number("rel_gap", self.rel_gap, least=0),
            "tolerance": number("tolerance", self.tolerance, above=0),
            "seed": whole_number("seed", self.seed),
            "workers": whole_number("workers", self.workers, least=1),
            "tee": flag("tee", self.tee),
            "progress": None if self.progress is None else flag("progress", self.progress),
            "load_solutions": flag("load_solutions", self.load_solutions),
            "assume_convex": flag("assume_convex", self.assume_convex),
            "solver_options": {} if self.solver_options is None else self.solver_options,
        }
        if self.time_limit is not None:
            limit = number("time_limit", self.time_limit, least=0, infinite=True)
            checked["time_limit"] = None if limit == float("inf") else limit
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.solver, str):
            raise InputError(f'solver is {self.solver!r}. Give its name, such as "highs".')
        if not isinstance(self.solver_options, Mapping):
            raise InputError("solver_options is not a mapping. Give a dict of names and values.")
        if self.callback is not None and not callable(self.callback):
            raise InputError("callback cannot be called. Give a function of one argument.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("executor has no submit. Give an Executor or a Dask Client.")

    def alone(self) -> "Settings":
        """For a worker: it starts no workers of its own, and shows nothing."""
        return replace(self, workers=1, executor=None, callback=None, tee=False, start=None)

    def recorded(self) -> dict[str, Any]:
        """Those that a Result keeps."""
        names = ("time_limit", "rel_gap", "tolerance", "seed", "workers")
        return {**{n: getattr(self, n) for n in names}, "solver_options": dict(self.solver_options)}
