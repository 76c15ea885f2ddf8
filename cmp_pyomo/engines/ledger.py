"""Who did what, at what cost."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from cmp_pyomo.core.outcome import EngineOutcome


@dataclass
class Account:
    name: str
    seconds: float = 0.0
    points: int = 0
    bounds: int = 0
    solvers: dict[str, None] = field(default_factory=dict)


class Ledger:
    """One engine works at a time, and what reaches the board meanwhile is credited to it."""

    def __init__(self) -> None:
        self._accounts: dict[str, Account] = {}
        self.current = Account("")
        self._since = time.perf_counter()

    @contextmanager
    def crediting(self, name: str, solvers: Mapping[str, None]) -> Iterator[Account]:
        """`solvers` is read at the end. The time of an inner block is not the outer one's."""
        outer, own = self.current, self._accounts.setdefault(name, Account(name))
        self._switch(own)
        try:
            yield own
        finally:
            own.solvers.update(solvers)
            self._switch(outer)

    def lines(self) -> tuple[EngineOutcome, ...]:
        return tuple(
            EngineOutcome(a.name, "+".join(a.solvers) or None, a.seconds, a.points, a.bounds)
            for a in self._accounts.values()
        )

    def solvers(self) -> dict[str, None]:
        return {name: None for account in self._accounts.values() for name in account.solvers}

    def _switch(self, account: Account) -> None:
        now = time.perf_counter()
        self.current.seconds += now - self._since
        self.current, self._since = account, now
