"""The targets of the tree's passes, and its estimate of what a whole proof would take.

A pass proves that no point is below its target. Targets rise so that each pass takes a few times
as long as the last. So there is a bound at any moment, all the earlier passes cost a fraction of
the last, and their growth says how far off the proof is.
"""

import math
from typing import NamedTuple

_GROWTH = 5.0
"""Of the work, from one pass to the next."""
_LEAP = 80.0
"""The cutoff itself is the next target once it should take at most this many times the last."""
_FEWEST_PASSES = 12
"""No step is longer than the whole gap over this."""
_TELLING = 200
"""The work of a pass with fewer nodes says nothing of the next."""
_OVERRUN = 20.0
"""A pass that takes this many times what was expected is given up for a lower target."""


class _Pass(NamedTuple):
    target: float
    work: float
    nodes: int


class Passes:
    def __init__(self, bound: float, grain: float) -> None:
        """`bound` is known to hold. Targets are `grain` apart at least."""
        self._done, self._grain = [_Pass(bound, 0.0, 0)], grain
        self._step = self._longest = math.inf
        self._may_leap = True

    def next_target(self, cutoff: float, left: float) -> float:
        """`left` is the work that the run can still afford."""
        last, rate = self._done[-1], self._rate
        self._longest = (cutoff - self._done[0].target) / _FEWEST_PASSES
        self._step = min(self._step, self._longest)
        if self._step == math.inf:
            return cutoff
        if self._may_leap and self.expected(cutoff) <= min(_LEAP * last.work, left):
            return cutoff
        step = self._step
        if rate:
            growth = min(_GROWTH, max(1.5, left / last.work / 2))
            step = min(step, math.log(growth) / rate)
        target = last.target + max(step, self._grain)
        return cutoff if target + step / 2 >= cutoff else target

    def expected(self, target: float) -> float:
        """The work of a pass, or infinity if there is nothing to go by."""
        last, rate = self._done[-1], self._rate
        return last.work * math.exp(min(rate * (target - last.target), 99)) if rate else math.inf

    def finish(self, target: float, work: float, nodes: int) -> None:
        self._done.append(_Pass(target, work, nodes))
        self._step, self._may_leap = 2 * self._step, True

    def gives_up(self, target: float, work: float, nodes: int) -> bool:
        """Whether the pass under way has aimed too high. If so, the next will aim lower."""
        last = self._done[-1]
        expected = self.expected(target) if self._rate else _GROWTH * last.work
        step = target - last.target
        can_aim_lower = max(self._grain, self._longest / 32) < step / 2 < math.inf
        if nodes < 50 * _TELLING or work < _OVERRUN * expected or not can_aim_lower:
            return False
        self._step, self._may_leap = min(self._step, step / 2), False
        return True

    @property
    def _rate(self) -> float:
        """How fast the logarithm of the work has lately grown with the target, or 0."""
        recent = [each for each in self._done[-3:] if each.work]
        if len(recent) < 2 or recent[-1].nodes < _TELLING:
            return 0.0
        last = recent[-1]
        rates = (math.log(last.work / e.work) / (last.target - e.target) for e in recent[:-1])
        return max(*rates, 0.0)
