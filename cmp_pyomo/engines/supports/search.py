"""A tabu search over supports. Each step makes the best swap, addition or drop that is allowed."""

import math
from collections import deque
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import HUGE, TIE
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.work import CALL, ENTRY
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.supports.estimates import Estimates
from cmp_pyomo.engines.supports.fits import Fits, Support
from cmp_pyomo.engines.supports.stages import NOT_SPARSE, offer, tree_refusal
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import AUTO, Choice
from cmp_pyomo.steppers.box import suits_box

_TRIALS, _SHORT_TRIAL = 4, 0.4
"""A step fits so many of its moves, the best estimates first. One that cannot meet the rows counts
for less."""
_ROUGH = 1e-7
"""An estimate must promise this share more than the best fit so far."""
_CUTS = 5
"""So many supports that could not meet the rows are remembered."""
_MOST_LEAVING, _MOST_GROUPS_LEAVING = 40, 4
"""It looks at the exits of so many choices."""
_OUT, _IN = 12, 0.4
"""A choice that left stays out for up to so many steps. One that entered stays in for up to this
share of the support's size."""
_IDLE_STEPS = 40
"""A walk ends after so many steps that have not bettered its own best."""
_KICK = 0.15, 0.8
"""The next one starts without a share of the best support in this range."""
_CHANGES = -1, 0, 0, 1, 1
"""And with one of these changes in its size."""
_DRIFT = 0.05
"""It goes on from the last walk's own best instead, if that is within this share."""
_PATIENCE = 40
"""After so many walks without a gain, the search is confident."""
_FEW = 30
"""With no more choices than this, or with no point, it then ends. That makes way for the engines
that it replaced."""
_SLOW_NODES = 200
"""With more variables, the general tree would only take time from the search."""


class SwapSearch:
    name: ClassVar[str] = "swaps"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if suits_box(stage.spec):
            return Refusal("without a hard row or a minimum, the subset search is quicker")
        if shape.sparse_qp is None:
            return NOT_SPARSE
        # A step of the general tree cannot be paused, and with minimums it is a whole MIP.
        has_slow_nodes = stage.spec.has_integers or shape.variables > _SLOW_NODES
        replaces = ["search", "smoothed", *["tree"] * has_slow_nodes]
        replaces += ["mip"] * (choice.name == AUTO and tree_refusal(stage, shape) is None)
        return Fit(points=1.0, replaces=tuple(replaces), on_workers=True)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._board, self._rng, self._idle = board, tools.rng, 0
        self._tools, self._has_tested = tools, False
        self._steps: Iterator[None] = iter(())
        assert board.shape.sparse_qp is not None
        if (qp := board.shape.sparse_qp.dense) is not None:
            self._fits = Fits(qp, board.clock)
            self._estimates, self._choices = Estimates(self._fits), self._fits.choices
            self._cuts: deque[tuple[float, Vector]] = deque(maxlen=_CUTS)
            self._polished: set[bytes] = set()
            self._steps = self._search()

    def advance(self, clock: Clock) -> Turn:
        for _ in self._steps:
            if clock.expired or self._board.is_settled:
                return Turn.STALLED if self._idle >= _PATIENCE else Turn.WORKING
        return Turn.DONE

    def _search(self) -> Iterator[None]:
        board, relaxation, qp = self._board, self._board.relaxation, self._fits.qp
        loose = None if relaxation is None else relaxation.point
        best = self._near(loose if board.best is None else board.best.x)
        self._offer(best)
        start, known, change = best, board.best, 0
        while self._idle < _PATIENCE or (len(self._choices) > _FEW and board.best is not None):
            if not len(self._choices):
                return
            self._idle += 1
            local = start
            for found in self._walk(start, change):
                local = found if found.value < local.value else local
                if _is_below(found.value, best.value):
                    best, self._idle = found, 0
                yield
            yield
            if board.best is None and board.shape.is_wide_fit and not self._has_tested:
                self._test_rows()
            if board.best is not known and (known := board.best) is not None:
                best = min(best, self._near(known.x), key=lambda support: support.value)
            # The next size can lie beyond supports that cannot meet the rows, or that cost more.
            change = int(self._rng.choice(_CHANGES)) if qp.minimum.any() or qp.price.any() else 0
            base = local if local.value < best.value + _DRIFT * abs(best.value) else best
            start = self._kicked(base, change)

    def _test_rows(self) -> None:
        """No relaxation was solved, so nothing else would show that the hard rows conflict."""
        board, self._has_tested = self._board, True
        found = self._tools.polish(board.stage.droppable, board.clock.share(0.5))
        if found.status is Status.INFEASIBLE:
            board.prove(math.inf)

    def _near(self, x: Vector | None) -> Support:
        """The largest entries of `x` that the budgets allow."""
        qp, choices = self._fits.qp, self._choices
        x = np.zeros(len(qp.cost)) if x is None else x[: len(qp.cost)]
        on, point = choices.made_by(x), np.concatenate([x, qp.rows @ x])
        sizes = np.bincount(choices.choice, (x**2 * qp.square.diagonal())[choices.column])
        for choice in np.argsort(sizes, kind="stable"):
            if on[choice] and qp.draws[:, choices.group[choice]].any():
                on[choice] = self._fits.is_affordable(on)
        return self._fits.fit(on, point)

    def _kicked(self, support: Support, change: int) -> Support:
        """Some groups leave, and as many others, plus `change`, enter at random."""
        rng, choices, on = self._rng, self._choices, support.on.copy()
        groups = np.unique(choices.group[on])
        wanted = math.exp(rng.uniform(*np.log(_KICK))) * min(len(groups), _MOST_LEAVING)
        count = min(len(groups), max(2, round(wanted)))
        on[np.isin(choices.group, rng.choice(groups, count, replace=False))] = False
        for choice in rng.permutation(np.flatnonzero(~support.on))[: max(1, count + change)]:
            if not on[choices.rivals(choice)].any():
                on[choice] = True
                on[choice] = self._fits.is_affordable(on)
        self._board.clock.charge(CALL * (60 + 15 * count))
        return self._fits.fit(on, support.point)

    def _walk(self, support: Support, change: int) -> Iterator[Support]:
        """Each support on the way. For a while it may not undo a `change` of its size."""
        tabu = np.zeros(len(self._choices), dtype=np.int64)
        best, step, idle = support, 0, 0
        while idle < _IDLE_STEPS:
            new = self._step(support, tabu > step, best, change * (idle < _IDLE_STEPS / 2))
            if new is None:
                break
            step, idle = step + 1, idle + 1
            if _is_below(new.value, best.value):
                best, idle = new, 0
            if self._board.best is None or not _is_below(new.value, support.value):
                self._offer(support)
            elif self._board.clock.expired or step % _MOST_LEAVING == 0:
                self._offer(new)
            out, stay = self._rng.random(2) * (_OUT, _IN * min(new.on.sum(), _MOST_LEAVING))
            tabu[support.on & ~new.on] = step + 1 + int(out)
            tabu[new.on & ~support.on] = step + 1 + int(stay)
            yield (support := new)
        self._offer(support)

    def _step(self, support: Support, is_tabu: Mask, best: Support, change: int) -> Support | None:
        most = _MOST_GROUPS_LEAVING if self._estimates.has_groups else _MOST_LEAVING
        leaving = (support.on & ~is_tabu).nonzero()[0]
        if len(leaving) > most:
            leaving = self._rng.choice(leaving, most, replace=False)
        table = self._estimates.of(support, leaving)
        terms = self._terms(table, support.on, leaving)
        if change:
            terms[np.s_[:, -1] if change > 0 else -1] = np.inf
        table += support.value + terms
        terms += self._fits.qp.price @ self._fits.used(support.on)
        for known in self._cuts:
            _raise_to(known, table, terms, support.on, leaving)
        entering, width = table[:, :-1], table.shape[1]
        barred = entering[:, is_tabu]
        # A move that promises a new best is never tabu.
        barred[barred >= best.value - _ROUGH * abs(best.value)] = np.inf
        entering[:, is_tabu] = barred
        found, flat, trials = None, table.ravel(), 0.0
        while trials < _TRIALS:
            place = int(flat.argmin())
            limit = math.inf if found is None else found.value - _ROUGH * abs(found.value)
            if not flat[place] < limit:
                break
            (line, column), flat[place], on = divmod(place, width), np.inf, support.on.copy()
            on[leaving[line : line + 1]], on[column : column + 1] = False, True
            trial = self._fits.fit(on, support.point)
            if (found is None or trial.value < found.value) and (trial.on != support.on).any():
                found = trial
            if (cut := self._fits.cut(trial)) is not None:
                self._cuts.append(cut)
                _raise_to(cut, table, terms, support.on, leaving)
            trials += 1 if cut is None else _SHORT_TRIAL
        self._board.clock.charge((1 + len(self._cuts)) * (8 * CALL + 3 * ENTRY * table.size))
        return found

    def _terms(self, estimates: Vector, on: Mask, leaving: Indices) -> Vector:
        """What each move changes in the prices. It is infinite for one that is not allowed."""
        qp, choices, table = self._fits.qp, self._choices, np.zeros(estimates.shape)
        group, entering = choices.group, table[:, :-1]
        uses = np.bincount(group[on], minlength=len(qp.price))
        opens, frees = uses[group] == 0, uses[group[leaving]] == 1
        # What would enter only to stay at rest is no move.
        entering[estimates[:, :-1] == estimates[:, -1:]] = np.inf
        if qp.price.any():
            entering += qp.price[group] * opens
            table[:-1] -= (qp.price[group[leaving]] * frees)[:, None]
        for draws, left in zip(qp.draws, qp.room - qp.draws @ (uses > 0), strict=True):
            room = np.append(left + draws[group[leaving]] * frees, left)
            entering[draws[group] * opens > room[:, None]] = np.inf
        if self._choices.are_rivals:
            holder, columns = np.full(len(qp.cost), -1), choices.column[choices.first]
            holder[columns[on]] = on.nonzero()[0]
            held = holder[columns]
            entering[(held >= 0) & (held != np.append(leaving, -1)[:, None])] = np.inf
        entering[:, on], table[-1, -1] = np.inf, np.inf
        self._board.clock.charge(45 * CALL + 3 * ENTRY * table.size)
        return table

    def _offer(self, support: Support) -> None:
        board, key = self._board, np.packbits(support.on).tobytes()
        if _is_below(support.value, board.value) and key not in self._polished:
            self._polished.add(key)
            offer(board, self._fits, support.on, support.point)


def _raise_to(
    cut: tuple[float, Vector], table: Vector, prices: Vector, on: Mask, leaving: Indices
) -> None:
    """No estimate stays below what a support that fell short of the rows has shown."""
    constant, gains = cut
    if np.isfinite(here := constant + gains[on].sum()):
        lines = here - np.append(gains[leaving], 0.0)
        np.maximum(table, lines[:, None] + np.append(gains.clip(-HUGE), 0.0) + prices, out=table)


def _is_below(value: float, other: float) -> bool:
    return value < other - TIE * abs(other) if other < math.inf else value < other
