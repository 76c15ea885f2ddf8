"""A chart as plain data, so that it pickles, survives JSON, and costs nothing until it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmp_pyomo.core.checks import one_of

STYLES = ("line", "dashed", "steps", "points", "bars", "histogram")


@dataclass(frozen=True, eq=False)
class Curve:
    """One series. `x` holds numbers or dates; for "bars" names, and for "histogram" bin edges.

    Curves with the same `colour`, a position in the palette, are drawn alike.
    """

    label: str
    x: Any
    y: Any
    style: str = "line"
    colour: int | None = None

    def __post_init__(self) -> None:
        one_of("style", self.style, STYLES)
        x = np.asarray(self.x)
        if self.style == "bars":
            x = x.astype(str)
        else:
            x = x.astype("datetime64[s]" if x.dtype.kind in "MU" else float)
        object.__setattr__(self, "x", x)
        object.__setattr__(self, "y", np.asarray(self.y, dtype=float))


@dataclass(frozen=True)
class Mark:
    """A vertical rule at `x`, a horizontal one at `y`, or with both a triangle.

    The triangle of a lower limit points `upwards`.
    """

    label: str = ""
    x: float | None = None
    y: float | None = None
    colour: int | None = None
    upwards: bool = False


@dataclass(frozen=True, eq=False)
class ChartData:
    """All that is needed to draw a `Chart`."""

    name: str
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    marks: Sequence[Mark] = ()
    caption: str = ""
    """What a page says under it."""
    from_zero: bool = False
    """Whether the y axis shows 0, wherever the curves lie."""
