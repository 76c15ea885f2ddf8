"""The component and the index that a name stands for, in a Pyomo model or in a file.

unit[3].ramp[7]         unit[*].ramp   (3, 7)
c_u_ramp(north_7)_      ramp           ("north", 7)     as Pyomo writes it to a file
ramp_3_7                ramp           (3, 7)
"""

import re
from typing import Any

from cmp_pyomo.core.labels import Label

_WRITTEN_BY_PYOMO = re.compile(r"[cr]_[elu]_(.+)_", re.DOTALL)
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")
_NUMBERS_AT_END = re.compile(r"(?<!\d)(?:[_#.]?\d{1,18}(?!\d)){1,4}$")
_UNNAMED = "(numbered)"


def split_name(name: str) -> tuple[str, tuple[Any, ...]]:
    if written := _WRITTEN_BY_PYOMO.fullmatch(name):
        name = written[1]
    if found := list(_BRACKETS.finditer(name)):
        index = [part for each in found for part in _index(each[1] or each[2] or "")]
        stem = re.sub(r"#\d+$", "", _BRACKETS.sub("[*]", name))  # linopy numbers its rows too.
        return stem.removesuffix("[*]") or _UNNAMED, tuple(index)
    if numbers := _NUMBERS_AT_END.search(name):
        index = list(map(int, re.findall(r"\d+", numbers[0])))
        return name[: numbers.start()].rstrip("_.") or _UNNAMED, tuple(index)
    return name, ()


def component_of(label: Label) -> str:
    """An unindexed Pyomo component is its own, even if its name ends in a number."""
    if label.own or not label.full:
        return _BRACKETS.sub("[*]", label.component)
    return split_name(label.component)[0]


def _index(text: str) -> list[Any]:
    """A file has lost the commas, so there only a number at the end is told from the rest."""
    parts = text.split(",")
    if len(parts) == 1 and (last := re.fullmatch(r"(.+)_(\d+)", text)):
        parts = text.split("_") if re.fullmatch(r"\d+(_\d+)+", text) else [last[1], last[2]]
    return [int(p) if re.fullmatch(r"\s*-?\d{1,18}", p) else p.strip(" '") for p in parts]
