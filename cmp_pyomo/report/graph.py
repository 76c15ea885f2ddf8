"""A small conflict as a graph: rows to the left, variables to the right, a line for each term."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

MOST_NODES = 24
"""With more rows or variables than this, the lines can no longer be followed."""
_SWEEPS = 4
_LONGEST_LABEL = 34
_STEP, _HEIGHT, _LETTER, _PADDING, _GAP = 32, 24, 7.3, 16, 150
"""In pixels: from node to node, of a node, of a letter, beside a label, and between the sides."""


@dataclass(frozen=True, eq=False)
class Graph:
    """A node is its label, the text shown under the pointer, and whether it stands out."""

    rows: Sequence[tuple[str, str, bool]]
    variables: Sequence[tuple[str, str, bool]]
    edges: Sequence[tuple[int, int, float]]
    """A row, a variable, and 1, −1 or 0 where the row keeps it up, down, or both ways."""


def laid_out(graph: Graph) -> dict[str, Any]:
    """Where everything goes. Each node moves to the mean place of its neighbours, side by side."""
    sides = graph.rows, graph.variables
    height = _STEP * max(map(len, sides))
    neighbours: list[list[list[int]]] = [[[] for _ in side] for side in sides]
    for row, variable, _ in graph.edges:
        neighbours[0][row].append(variable)
        neighbours[1][variable].append(row)
    y = [[(k + 0.5) * height / len(side) for k in range(len(side))] for side in sides]
    for side in (1, 0) * _SWEEPS + (1,):
        pull = [fmean([y[1 - side][k] for k in own] or [height]) for own in neighbours[side]]
        for place, k in enumerate(sorted(range(len(pull)), key=pull.__getitem__)):
            y[side][k] = round((place + 0.5) * height / len(pull), 1)

    labels = [[_cut(node[0]) for node in side] for side in sides]
    widths = [round(_LETTER * max(map(len, side))) + _PADDING for side in labels]
    left = 1, 1 + widths[0] + _GAP
    nodes = [
        {"x": left[s], "y": y[s][k], "width": widths[s], "label": labels[s][k]}
        | {"title": title, "marked": marked, "radius": _HEIGHT // 2 if s else 3}
        for s, side in enumerate(sides)
        for k, (_, title, marked) in enumerate(side)
    ]
    lines = [(1 + widths[0], y[0][i], left[1], y[1][j], way) for i, j, way in graph.edges]
    return {"nodes": nodes, "lines": lines, "width": left[1] + widths[1] + 1, "height": height}


def _cut(label: str) -> str:
    """In the middle, since the index at the end tells like names apart."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"
