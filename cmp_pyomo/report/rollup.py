"""A long table of rows, rolled up by component: `ramp_up: 46 rows, hours 3 to 13, 5 units`."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from cmp_pyomo.core.components import split_name
from cmp_pyomo.core.words import counted

_MOST_LISTED = 3
"""More values of one index than this are counted, and not listed."""
_MOST_APART = 2
"""So few of a component are shown one by one. The wrong number is often in such a row."""
_MOST_PARAMS = 3
GROUP_COLUMNS = ["component", "kind", "size", "summary"]


@dataclass(frozen=True, eq=False)
class Rollup:
    """A page shows each of the `summaries` with its lines of the `table` folded beneath it."""

    table: pd.DataFrame
    summaries: Sequence[str]
    group: Sequence[int]
    """For each line of the table, the place of its summary."""


class Item(NamedTuple):
    name: str
    noun: str
    """What it is: a "row", a "hard row", a "lower bound"."""
    statement: str
    """What it says, which is shown in place of a count of one."""
    params: Sequence[str] = ()


def grouped(
    items: Sequence[Item], index_names: Callable[[str], Sequence[str]]
) -> tuple[pd.DataFrame, list[int]]:
    """A line for each component and noun, in the order of the `items`; and each item's line."""
    split = [split_name(item.name) for item in items]
    kinds = [(component, item.noun) for (component, _), item in zip(split, items, strict=True)]
    sizes = Counter(kinds)
    keys = [(*kind, k if sizes[kind] <= _MOST_APART else -1) for k, kind in enumerate(kinds)]
    places: dict[tuple[str, str, int], list[int]] = {}
    for k, key in enumerate(keys):
        places.setdefault(key, []).append(k)
    lines = []
    for (component, noun, _), own in places.items():
        first = items[own[0]]
        text = f"{first.name} ({noun}): {first.statement}"
        if len(own) > 1:
            spans = _spans([split[k][1] for k in own], index_names(first.name))
            text = f"{component}: {', '.join([counted(len(own), noun), *spans])}"
        shared = [p for p in first.params[:_MOST_PARAMS] if all(p in items[k].params for k in own)]
        lines.append((component, noun, len(own), text + f"; {', '.join(shared)}" * bool(shared)))
    number = {key: k for k, key in enumerate(places)}
    return pd.DataFrame(lines, columns=GROUP_COLUMNS), [number[key] for key in keys]


def _spans(indices: Sequence[tuple[Any, ...]], names: Sequence[str]) -> Iterable[str]:
    width = len(indices[0])
    if any(len(index) != width for index in indices):
        return []
    sets = names if len(names) == width else [""] * width
    return map(_span, zip(*indices, strict=True), sets)


def _span(values: Sequence[Any], name: str) -> str:
    """The values at one place of the index. `name` is that of their set, if it has one."""
    distinct = list(dict.fromkeys(values))
    if is_whole := all(isinstance(value, int) for value in distinct):
        distinct.sort()
    count, first, last = len(distinct), distinct[0], distinct[-1]
    if is_whole and count > 2 and last - first + 1 == count:
        return f"{name or 'index'} {first} to {last}"
    if count <= _MOST_LISTED:
        return f"{name or 'index'} {' or '.join(map(str, distinct))}"
    is_plural = len(name) > 2 and name.lower().endswith("s")
    many = f"{count:,} {name if is_plural else f'of {name}' if name else 'indices'}"
    if is_whole:
        return f"{many} from {first} to {last}"
    return many if name else f"{many} such as {first}"
