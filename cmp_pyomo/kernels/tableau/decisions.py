"""What a node of the tree can do with a condition. Any of its rows stands for it."""

from typing import Any

from cmp_pyomo.kernels.tableau.basis import reshape
from cmp_pyomo.kernels.tableau.handle import inner
from cmp_pyomo.kernels.tableau.layout import DECIDED, FAR
from cmp_pyomo.kernels.tableau.span import span

MARGIN = 1e-11
"""The simplex goes this far past the target, so that the check still reaches it."""


@inner
def cutoff(s: Any) -> float:
    return float(s.target + MARGIN * (1 + abs(s.target)))


@inner
def is_lone(s: Any, row: int) -> bool:
    return bool(s.tail[row] - s.head[row] == 1)


@inner
def is_affordable(s: Any, row: int) -> bool:
    fits = True
    for b in span(0, s.budgets):
        fits &= s.spent[b] + s.draw[b * s.rows + row] <= s.room[b]
    return fits


@inner
def spend(s: Any, row: int, times: float) -> None:
    for b in span(0, s.budgets):
        s.spent[b] += times * s.draw[b * s.rows + row]


@inner
def charge(s: Any, row: int, high: float, share: float) -> None:
    """Give an undecided row this upper end, and the steepest slope that stays under its share."""
    kink = s.kink[row]
    s.share[row] = share
    reshape(s, row, s.low[row], kink, high, share / (high - kink) if kink < high < FAR else 0.0)


@inner
def keep(s: Any, row: int) -> None:
    for i in span(s.head[row], s.tail[row]):
        s.share[i] = DECIDED
        reshape(s, i, s.low[i], s.kink[i], s.kink[i], 0.0)


@inner
def drop(s: Any, row: int) -> None:
    """A lone row is then violated, since the points at which it holds are in the other branch."""
    for i in span(s.head[row], s.tail[row]):
        s.share[i] = DECIDED
        reshape(s, i, s.kink[i] if is_lone(s, row) else s.low[i], s.kink[i], s.high[i], 0.0)
    s.paid += s.price[row]
    s.bound += s.price[row]
    spend(s, row, 1.0)
