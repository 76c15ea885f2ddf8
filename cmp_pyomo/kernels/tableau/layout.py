"""The fields of a Workspace, which Python and the compiled code share.

Every bound, hard row and soft side is a *row*: an activity in [low, high], which costs `slope` for
each unit above its `kink`. The first `width` rows are the variables themselves. The *basis* has a
row in each of `width` *places*. A variable that sits on a bound has its own row in its own place;
the others are *free*, and their places hold general rows.

A *node* is all that changes as conditions are decided. It lies in one block, so that it can be
stacked, restored or sent to a worker by a plain copy.
"""

from typing import NamedTuple

import numpy as np

LANES = 8
BLOCK = 4 * LANES
"""The general rows are padded to a multiple of this."""
FAR = 1e7
"""Stands for an absent end, in scaled units. The simplex may rest on it, but no claim may."""
NEAR = FAR / 1e3
"""A limit that must be met lies within this, or it would be lost beside FAR."""
DECIDED = -1.0
"""The share of a row that is hard, kept or dropped."""

START, FIND_RANGES, EXPLORE, WALK = range(4)
"""What a call is asked to do."""
OPTIMAL, CUT_OFF, PAUSED, STUCK, FINISHED, POINT = range(6)
"""How a call ends."""


class Array(NamedTuple):
    shape: tuple[str, ...]
    kind: type = np.float64


_BY_ROW, _BY_PLACE = Array(("rows",)), Array(("width",))
_ROW_INDICES, _PLACE_INDICES = Array(("rows",), np.int64), Array(("width",), np.int64)

SIZES = ("width", "rows", "budgets", "node_size", "capacity")

NODE_SCALARS = {
    "bound": float,  # The dual objective, as the simplex has tracked it.
    "paid": float,  # The prices of the dropped conditions.
    "free_count": int,
    "age": int,  # Pivots since the inverse was worked out afresh.
    "is_stale": int,  # Whether the activities lag behind the basis.
    "idle": int,  # Iterations since the bound last rose.
    "to_keep": int,  # The row that a stacked node is still to keep, or 0.
    "doubts": int,  # How often the check has refused to close it.
    "shifts": int,  # How often it has moved the groups' shares.
    "probed_gap": float,  # The gap when the rows were last probed.
    "cursor": int,  # The next row to probe, or 0.
}
NODE_ARRAYS = {
    "low": _BY_ROW,
    "high": _BY_ROW,
    "slope": _BY_ROW,
    "share": _BY_ROW,  # The part of its condition's price that the row carries, or DECIDED.
    "multiplier": _BY_ROW,  # Zero for a row in the basis, whose multiplier is in `dual`.
    "activity": _BY_ROW,
    "least": _BY_ROW,  # The activities that agree with the multiplier.
    "most": _BY_ROW,
    "basis": _PLACE_INDICES,
    "value": _BY_PLACE,  # The end or the kink at which the row is held.
    "dual": _BY_PLACE,
    "below": _BY_PLACE,  # The duals that agree with the value.
    "above": _BY_PLACE,
    "at_bound": _BY_PLACE,  # 1 where the variable is not free.
    "free": _PLACE_INDICES,
    "spent": Array(("budgets",)),
    "inverse": Array(("width", "width")),  # A free variable is its line of this, times `value`.
}
FORM_ARRAYS = {
    "matrix": Array(("rows", "width")),
    "columns": Array(("width", "rows")),
    "cost": _BY_PLACE,
    "kink": _BY_ROW,
    "scale": _BY_ROW,  # One over the row's length, along the equalities.
    "price": _BY_ROW,  # Of the row's whole condition.
    "head": _ROW_INDICES,  # The rows of that condition are range(head, tail).
    "tail": _ROW_INDICES,
    "heads": _ROW_INDICES,  # The first row of each open condition.
    "priority": _BY_ROW,  # For branching, for each unit of excess.
    "weight": _BY_ROW,  # What the condition draws on all the budgets, each in its own unit.
    "draw": Array(("budgets", "rows")),
    "room": Array(("budgets",)),
}
_SCRATCH = {
    "line": _BY_PLACE,
    "ratio": _BY_PLACE,
    "change": _BY_PLACE,
    "changed": _PLACE_INDICES,
    "residual": _BY_PLACE,
    "used": _BY_ROW,  # The multipliers of the last check.
    "listed": _ROW_INDICES,
    "stack": Array(("capacity", "node_size")),
    "stacked_at": Array(("capacity",)),  # The work when each node was stacked.
    "floor": _BY_ROW,  # The ranges that were found.
    "ceiling": _BY_ROW,
    # The search's, at the head of each condition.
    "excess": _BY_ROW,
    "pull": _BY_ROW,
    "rate": _BY_ROW,
    "is_dropped": _ROW_INDICES,
}
_SCALARS = {
    "work": float,  # In about the processor's cycles.
    "allowance": float,
    "end": int,  # The simplex heeds the rows before this one.
    "random": int,
    "nodes": int,  # Or the search's steps.
    "conditions": int,
    "has_groups": int,
    "target": float,  # Only a value below this is of interest.
    # The tree's.
    "stacked": int,
    "goal_row": int,  # The row that holds the objective under `goal_limit`, or 0.
    "goal_limit": float,
    "probe_gap": float,  # A node with a wider gap is worth probing.
    # The search's.
    "present": float,  # The value where the walk stands.
    "record": float,  # Its best since it last started afresh.
    "reached": float,  # The value at which the descent under way could end.
    "band": float,
    "first_band": float,
    "typical": float,  # A violated condition's excess.
    "unit": float,  # And its price, with that of the budgets.
    "worth": float,  # The price of a unit of `weight`.
    "temperature": float,  # The mean step uphill that is accepted, in units.
    **dict.fromkeys(("round", "kicks", "fruitless", "patience", "needs_kick", "needs_charge"), int),
}

ARRAYS = {"node": Array(("node_size",)), **NODE_ARRAYS, **FORM_ARRAYS, **_SCRATCH}
_NAMES = {**dict.fromkeys((*SIZES, *ARRAYS), int), **_SCALARS, **NODE_SCALARS}
HEADER_NAMES = tuple(_NAMES)
HEADER: np.dtype = np.dtype(
    [(name, "i8" if kind is int else "f8") for name, kind in _NAMES.items()]
)
"""The sizes, the arrays' addresses and the scalars. It ends with the start of the node."""
