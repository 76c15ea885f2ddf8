"""The scenarios as the master sees them: they turn its points into cuts, or into whole points."""

import math
from collections.abc import Iterator

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.scenarios.cuts import CutPool
from cmp_pyomo.engines.scenarios.recourse import Cut
from cmp_pyomo.engines.scenarios.serving import Answer, Server, answer_on_worker
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.parallel.pool import Pool

_FADING = 0.9
"""What is left of a scenario's hardness after each new cut."""
_TRIED_HERE, WORTH_SENDING = 8, 0.2
"""So many scenarios are solved before any goes to a worker, and then only for this much work."""


class NoFloorError(Exception):
    """A cut needs a big M that nothing bounds."""


class Scenarios:
    def __init__(self, master: Stage, board: Board, tools: Tools) -> None:
        self._master, self._board, self._private = master, board, board.shape.private_variables
        self._blocks = blocks = board.shape.scenario_blocks
        self._server = Server(blocks, tools.choice, board.settings.tolerance)
        held = np.unique(np.concatenate([each.shared.indices for each in blocks.templates]))
        self.pool = CutPool(master, held)
        self._workers = tools.on_exit.enter_context(Pool(blocks, board.settings))
        self._has_block = (blocks.template >= 0) & ~board.stage.free
        self._hardness = np.zeros(len(master.price))
        """Higher for a scenario that has lately been among the first to fail."""
        for each in blocks.templates:
            limits = np.hstack([each.lower[:, each.varies], -each.upper[:, each.varies]])
            self._note(each.conditions, np.nan_to_num(limits, posinf=0, neginf=0).sum(axis=1))
        board.clock.charge(work.BLOCKS(board.shape.nonzeros))

    def lost(self, y: Vector) -> Mask | None:
        """The conditions that `y` is known to violate, or None if they are too many."""
        tolerance, spec = self._board.settings.tolerance, self._master.spec
        lost = self.pool.lost(y, tolerance)
        if lost is not None and len(spec.sides):
            room = tolerance * np.maximum(np.abs(spec.sides.limit), 1.0)
            lost[spec.sides.condition[spec.side_values(y) > room]] = True
        return lost if lost is not None and self._master.within_budgets(lost) else None

    def value(self, y: Vector, lost: Mask | None) -> float:
        if lost is None:
            return math.inf
        return self._master.spec.objective.value(y) + float(self._master.price @ lost)

    def finds_cut(self, y: Vector, dropped: Vector | Mask, most: int) -> bool:
        """Whether `y` fails one of the hardest few scenarios that are not wholly `dropped`."""
        for c in self._hardest(dropped)[:most]:
            found = self._server.solve(y, np.array([c]), self._board.clock)
            if isinstance(found, Cut):
                self._take(found)
                return True
        return False

    def complete(self, y: Vector, lost: Mask) -> Iterator[None]:
        """Solve every scenario at `y` and offer the point, unless it turns out no better."""
        board, blocks, lost = self._board, self._blocks, lost.copy()
        x, is_served = self._private.rest.copy(), np.zeros(len(lost), dtype=bool)
        x[blocks.shared] = y
        for group, found in self._answers(y, self._hardest(lost)):
            if isinstance(found, np.ndarray):
                x[blocks.columns(group)], is_served[group] = found, True
            else:
                lost[group] = True
                if found is not None:
                    self._take(found)
                if not self._master.within_budgets(lost) or self.value(y, lost) >= board.value:
                    return
            yield
        for template in blocks.templates:
            for line in np.flatnonzero(~(is_served[template.conditions] | template.can_rest)):
                found = self._server.solve(y, template.conditions[[line]], board.clock, True)
                if isinstance(found, Cut):
                    self._take(found)
                if not isinstance(found, np.ndarray):
                    return
                x[template.columns[line]] = found
                yield
        board.clock.charge(work.WHOLE_POINT(board.shape.nonzeros, len(x)))
        board.offer(x)

    def _answers(self, y: Vector, conditions: Indices) -> Iterator[Answer]:
        """The hardest are solved here, since a poor point fails on them. The others are shared."""
        clock, workers, server = self._board.clock, self._workers, self._server
        before, (first, rest) = clock.meter.work, np.split(conditions, [_TRIED_HERE])
        if not workers.size:
            first, rest = conditions, rest[:0]
        yield from server.answers(y, first, clock)
        is_long = (clock.meter.work - before) * len(rest) > WORTH_SENDING * _TRIED_HERE
        own, *parts = np.array_split(rest, 1 + workers.size * is_long)
        asked = server.choice, server.tolerance, y
        jobs = [workers.submit(answer_on_worker, *asked, p, clock.seconds_left) for p in parts]
        yield from server.answers(y, own, clock)
        workers.wait([job for job in jobs if job], clock)
        for job, part in zip(jobs, parts, strict=True):
            yield from job.result if job and job.result else server.answers(y, part, clock)
        for message in workers.failures:
            self._board.warn(message)

    def _hardest(self, dropped: Vector | Mask) -> Indices:
        due = np.flatnonzero(self._has_block & (dropped < 1 - 1e-6))
        return due[np.argsort(-self._hardness[due] * (1.0 - dropped[due]), kind="stable")]

    def _take(self, cut: Cut) -> None:
        if not self.pool.add(cut):
            raise NoFloorError
        self._hardness *= _FADING
        self._note(cut.conditions, cut.levels)

    def _note(self, conditions: Indices, levels: Vector) -> None:
        self._hardness[conditions] += (1 + np.argsort(np.argsort(levels))) / len(levels)
