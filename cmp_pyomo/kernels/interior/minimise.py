"""The interior-point method on a Form, from any guess: where it starts, and when it ends."""

import sys
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.work import BLOCKED_FLOP, INTERIOR_START, SPARSE_ENTRY
from cmp_pyomo.kernels.interior.admm import approached
from cmp_pyomo.kernels.interior.form import Form, Quality
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.kernels.interior.path import Guess, Path
from cmp_pyomo.kernels.interior.shape import SLOW_COLUMNS

_GOOD_ENOUGH, _USABLE = 30.0, 1e4
"""A run that stalls within these multiples of the tolerance is optimal, or inaccurate."""
_PATIENCE = 12
"""Iterations without progress after which a run has stalled."""
_RUNAWAY = 1e8
"""Multipliers that raise the remainder this far above its least will not come back."""
_ROUGH_GUESS = 1e-3
"""From a guess with a larger relative gap, ADMM goes first, and saves half of the iterations."""
_PROGRESS = 0.9
"""An iteration is idle unless it brings the remainder to this share of its least."""
_PASSES = 60
"""An iteration reads the rows about this many times."""


class Answer(NamedTuple):
    status: Status
    x: Vector
    z: Vector
    """The rows' multipliers, or the ray of an infeasible problem."""
    quality: Quality


def minimise(form: Form, guess: Guess, clock: Clock, options: Options, tee: bool = False) -> Answer:
    """Solve from the guess, which is returned at once if it is optimal already."""

    def distance(quality: Quality) -> float:
        return max(quality.error, quality.breach) / options.tolerance

    guess = guess._replace(x=np.clip(guess.x, form.lower, form.upper))
    best = Answer(Status.OPTIMAL, guess.x, guess.z, form.quality(guess.x, guess.z))
    clock.charge(INTERIOR_START(form.matrix.nnz))
    if distance(best.quality) <= _GOOD_ENOUGH:
        return best
    n, progress = len(guess.x), _Progress()
    # An iteration cannot be cut short, so none is begun that would mostly fall past the deadline.
    needed = BLOCKED_FLOP * n**3 / 3 + _PASSES * SPARSE_ENTRY * form.matrix.nnz
    if clock.seconds_left <= needed:
        return best._replace(status=Status.STOPPED)
    path, began = _start(form, guess, best.quality, clock), clock.elapsed
    for iteration in range(options.max_iterations):
        if clock.seconds_left <= ((clock.elapsed - began) / iteration if iteration else needed) / 2:
            return best._replace(status=Status.STOPPED)
        if progress.idle > _PATIENCE or (move := path.advance()) is None:
            break
        x, z = path.x, path.of_rows(path.z)
        quality = form.quality(x, z)
        if tee:
            figures = f"{quality.objective:16.9e}  gap {quality.gap:8.1e}  {quality.breach:8.1e}"
            print(f"condensed {iteration:3} {figures}", file=sys.stderr)
        if distance(quality) < distance(best.quality):
            best = Answer(Status.OPTIMAL, x, z, quality)
        if distance(quality) <= 1:
            return best
        is_outside = quality.breach > _GOOD_ENOUGH * options.tolerance
        if not progress.note(path, is_outside) and is_outside:
            for growing in (z, path.of_rows(move.z)):
                if (ray := form.farkas_ray(x, growing)) is not None:
                    return Answer(Status.INFEASIBLE, x, ray, quality)
            if path.remainder > _RUNAWAY * progress.least:
                break
        if form.descends_for_ever(move.v[:n]):
            return Answer(Status.INFEASIBLE_OR_UNBOUNDED, x, z, quality)
        if distance(best.quality) <= _GOOD_ENOUGH and best.x is not x:
            break
    if distance(best.quality) <= _GOOD_ENOUGH:
        return best
    usable = distance(best.quality) <= _USABLE
    return best._replace(status=Status.INACCURATE if usable else Status.FAILED)


def _start(form: Form, guess: Guess, quality: Quality, clock: Clock) -> Path:
    path = Path(form, guess, clock)
    is_rough = quality.error > _ROUGH_GUESS or not guess.z.any()
    if guess.is_near or not is_rough or len(guess.x) < SLOW_COLUMNS or not len(guess.z):
        return path
    # Under large forces, a few rounds of ADMM can end further off than they began.
    nearer = Path(form, Guess(*approached(form, guess.x, guess.z, clock), is_near=True), clock)
    return min(path, nearer, key=lambda each: each.remainder)


class _Progress:
    """Counts the iterations since a run last came nearer to its end."""

    def __init__(self) -> None:
        self.idle, self.least, self._nearest = 0, np.inf, np.inf

    def note(self, path: Path, is_outside: bool) -> bool:
        """Whether the remainder fell. Under large forces, only the infeasibility may."""
        if path.was_set_back or path.remainder < _PROGRESS * self.least:
            self.idle, self.least = 0, path.remainder
            return not path.was_set_back
        self.idle += 1
        if is_outside and path.infeasibility < _PROGRESS * self._nearest:
            self.idle, self._nearest = 0, path.infeasibility
        return False
