"""The pictures of the second paper's examples: surfaces, paths, and values along the paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.report.charts import Chart, Curve, Mark, Picture
from cmp_pyomo.reproduce.examples import Example
from cmp_pyomo.reproduce.plates import Plate

_BLUE, _ORANGE, _DARK = "#56b4e9", "#d55e00", "#222222"
_NEAR = 0.45
"""A surface is drawn this far around its minimisers, where a count of 1 can still be seen."""
_SETTLED, _FEWEST_STEPS = 1e-3, 30
"""A descent is drawn until it stays this near its last value, or for this many steps."""
_MOST_STEPS = 150
_HEADROOM = 7.0
"""A descent is cut this far above the minimum, so that a drop of 1 in the count shows."""
_CONTOURS = 12


@dataclass(frozen=True, eq=False)
class Walk:
    caption: str
    path: pd.DataFrame


def point(x: Sequence[float] | Vector) -> str:
    shown = ", ".join(f"{value:.4g}" for value in x)
    return f"({shown})" if len(x) > 1 else shown


def surface(example: Example, fineness: int) -> Picture:
    """The graph is a sheet, with a curve one lower over each axis, and a point two lower."""
    plate, title = Plate(1, height=4.6), f"Example {example.name} and its local minima"
    if len(example.window) == 1:
        _graph(plate, example, (-0.6, 1.3), fineness, title)
        return plate.picture(f"surface-{example.name}", title)
    corners = np.array(example.minimizers)
    window = tuple(zip(corners.min(axis=0) - _NEAR, corners.max(axis=0) + _NEAR, strict=True))
    xs, ys, base = _grid(example, window, fineness)
    ax = plate.panel(projection="3d", computed_zorder=False)
    ax.plot_surface(*np.meshgrid(xs, ys), base + 2, color=_BLUE, alpha=0.35, linewidth=0)
    for line in (np.column_stack([xs, 0 * xs]), np.column_stack([0 * ys, ys])):
        heights = [example.base(x) + 1 for x in line]
        plate.name(ax.plot(*line.T, heights, color=_ORANGE)[0], "on an axis")
    for x, marker in zip(example.minimizers, "os^D", strict=False):
        height = example.value(x)
        ax.plot(*np.column_stack([x, x]), [height, example.base(x) + 2], ":", color=_DARK, lw=1)
        plate.name(ax.plot(*x, height, marker, color=_DARK)[0], f"{height:.4g} at {point(x)}")
    ax.set(xlabel="x", ylabel="y", zlabel="value")
    ax.locator_params(nbins=5)
    ax.view_init(elev=18, azim=-55)
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    return plate.picture(f"surface-{example.name}", title)


def paths(example: Example, walks: Sequence[Walk], fineness: int) -> Picture:
    plate = Plate(len(walks))
    for walk in walks:
        if len(example.window) == 1:
            ax, heights = _graph(plate, example, example.window[0], fineness, walk.caption), "value"
        else:
            ax, heights = _map(plate, example, fineness, walk.caption), "y"
        places = walk.path["x"].to_numpy(), walk.path[heights].to_numpy()
        plate.name(ax.plot(*places, ".-", color=_ORANGE, linewidth=1, markersize=5)[0], "iterates")
        plate.name(ax.plot(places[0][0], places[1][0], "s", color=_ORANGE)[0], "start")
    return plate.picture(f"paths-{example.name}", f"The paths in Example {example.name}")


def descents(example: Example, walks: Sequence[Walk]) -> Picture:
    plate, least = Plate(len(walks)), min(map(example.value, example.minimizers))
    for walk in walks:
        values = walk.path["value"]
        moving = np.flatnonzero((values - values.iloc[-1]).abs() > _SETTLED)
        shown = walk.path.head(
            min(_MOST_STEPS, max(_FEWEST_STEPS, int(moving.max(initial=0)) + 10))
        )
        curves = [
            Curve("with the count", shown["iteration"], shown["value"]),
            Curve("without", shown["iteration"], shown["value"] - shown["count"], "dashed"),
        ]
        mark = Mark("global minimum, with the count", y=least)
        chart = Chart("descent", walk.caption, "iteration", "value", curves, [mark])
        ax = plate.chart(chart)
        ax.set_ylim(top=min(ax.get_ylim()[1], least + _HEADROOM), bottom=curves[1].y.min() - 0.3)
    return plate.picture(f"descent-{example.name}", f"The descent in Example {example.name}")


@cache
def _grid(example: Example, window: Any, fineness: int) -> tuple[Vector, Vector, Vector]:
    xs, ys = (np.linspace(low, high, fineness) for low, high in window)
    return xs, ys, np.array([[example.base((x, y)) for x in xs] for y in ys])


def _map(plate: Plate, example: Example, fineness: int, title: str) -> Any:
    """The contours without the count, the two axes, and the local minimisers."""
    xs, ys, base = _grid(example, example.window, fineness)
    ax = plate.chart(Chart("paths", title, "x", "y", []))
    levels = base.min() + np.ptp(base) * np.linspace(0, 1, _CONTOURS + 1)[1:] ** 2
    ax.contour(xs, ys, base, levels, colors=_BLUE, linewidths=0.7)
    ax.grid(False)
    ax.axhline(0, color=_DARK, linewidth=0.6)
    ax.axvline(0, color=_DARK, linewidth=0.6)
    _stars(plate, ax, *np.transpose(example.minimizers))
    return ax


def _graph(plate: Plate, example: Example, window: Any, fineness: int, title: str) -> Any:
    """An example of one variable: each f_i and φ, all with a count of 1."""
    xs = np.union1d(np.linspace(window[0], window[1], 4 * fineness), np.ravel(example.minimizers))
    curves = [
        Curve(f"f{k} + 1", xs, [f(x) + 1 for x in xs], "dashed", k + 1)
        for k, f in enumerate(example.functions, 1)
    ]
    curves.append(Curve("φ + count", xs, [example.base(x) + 1 for x in xs], colour=0))
    ax = plate.chart(Chart("graph", title, "x", "value", curves))
    _stars(plate, ax, np.ravel(example.minimizers), list(map(example.value, example.minimizers)))
    return ax


def _stars(plate: Plate, ax: Any, xs: Any, ys: Any) -> None:
    plate.name(ax.plot(xs, ys, "*", color=_DARK, markersize=9, zorder=3)[0], "local minimisers")
