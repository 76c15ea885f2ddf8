"""Conditions that are left out of the solve, and scored after it.

A held-out scenario's private variables are its recourse: they are solved for once the others are
known, and the scenario counts as violated only if no values of theirs serve it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.holdout import score
from cmp_pyomo.core.recount import Recount
from cmp_pyomo.core.spec import HARD, Conditions, HeldOut, Spec
from cmp_pyomo.engines.scenarios.serving import Server
from cmp_pyomo.reductions.private_variables import PrivateVariables
from cmp_pyomo.reductions.scenario_blocks import ScenarioBlocks
from cmp_pyomo.solvers.factory import Choice


def set_aside(whole: Spec, counts: Sequence[int]) -> Spec:
    """`whole` without the last `counts` conditions of each family. Hard rows go on holding."""
    if not any(counts):
        return whole
    old, own = whole.conditions, whole.variables
    ends = np.cumsum(np.bincount(old.family, minlength=len(counts)))
    is_held = np.arange(len(old)) >= (ends - counts)[old.family]
    private, in_holdout = PrivateVariables.of(whole), np.append(is_held, False)
    rests = in_holdout[private.owner] & private.can_rest
    # A block at rest meets its hard rows whatever the others do, so they can go too.
    goes = in_holdout[old.of_row] | (abs(whole.rows.matrix) @ rests > 0)
    rows, kept = np.flatnonzero(~goes), np.flatnonzero(~is_held)
    number = np.append(np.cumsum(~is_held) - 1, HARD)
    parts = old.family[kept], old.weight[kept], old.cap[kept], [old.keys[c] for c in kept.tolist()]
    lower, upper = (np.where(rests, private.rest, end) for end in (own.lower, own.upper))
    return replace(
        whole,
        variables=replace(own, lower=lower, upper=upper),
        rows=whole.rows.take(rows),
        conditions=Conditions(number[old.of_row[rows]], *parts),
        holdout=HeldOut(whole, is_held, rows),
    )


def scores(held: HeldOut, x: Vector | None, tolerance: float) -> list[tuple[Any, ...]]:
    """The lines of a Result's `holdout`."""
    conditions, lines = held.whole.conditions, []
    violated = None if x is None else _violated(held, x, tolerance)
    for k in np.unique(conditions.family[held.conditions]).tolist():
        own = held.conditions & (conditions.family == k)
        name = held.whole.families[k].name
        lines.append(
            score(name, conditions.weight[own], None if violated is None else violated[own])
        )
    return lines


def doubts(held: HeldOut) -> list[str]:
    """A warning if the solve chose a variable blind, which only held-out conditions hold."""
    whole = held.whole
    own, owner = whole.variables, whole.conditions.of_row
    is_held = np.append(held.conditions, False)[owner]
    sizes = abs(whole.rows.matrix)
    is_blind = (is_held @ sizes > 0) & (((owner != HARD) & ~is_held) @ sizes == 0)
    is_blind &= (own.lower < own.upper) & (PrivateVariables.of(whole).owner == HARD)
    return [
        f"`{own.labels[j].name}` is in held-out conditions and in no fitted one, so they are "
        "scored at a value that was chosen without them. A scenario's own variables are solved "
        "for again only if they are continuous and have no cost."
        for j in np.flatnonzero(is_blind)[:1]
    ]


def _violated(held: HeldOut, x: Vector, tolerance: float) -> Mask:
    whole = held.whole
    x, private = x[: len(whole.variables)].copy(), PrivateVariables.of(whole)
    due = np.flatnonzero(held.conditions & np.isin(np.arange(len(held.conditions)), private.owner))
    if len(due):
        blocks = ScenarioBlocks.of(whole, private)
        for group, found in Server(blocks, Choice(), tolerance).answers(
            x[blocks.shared], due, Clock()
        ):
            if isinstance(found, np.ndarray):
                x[blocks.columns(group)] = found
    return Recount(whole, tolerance)(x).violated
