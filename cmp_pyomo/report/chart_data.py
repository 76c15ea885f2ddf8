"""A chart as plain data, so that it pickles, survives JSON, and costs nothing until it is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmp_pyomo.core.checks import one_of

STYLES = ("line", "dashed", "steps", "points", "bars", "histogram")
_IMAGE_DIGITS = 4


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
class Region:
    """Some of an Image's cells, drawn as an outline."""

    label: str
    mask: Any
    colour: int


@dataclass(frozen=True, eq=False)
class Image:
    """Values on a grid, in rows of rising y, and shown in colour. A NaN is left blank."""

    values: Any
    extent: Sequence[float]
    """The grid's outer edges: the least and the greatest x, and then y."""
    unit: str
    top: float | None = None
    """Where the colours end. By default, at the largest value."""
    levels: Sequence[float] = ()
    """The values that get a contour line."""
    regions: Sequence[Region] = ()
    """Where two share an edge, the earlier one shows."""
    y_down: bool = False

    def __post_init__(self) -> None:
        # Rounded at once, so that a result which is read back draws the same picture.
        values = np.asarray(self.values, dtype=float)
        largest = np.nanmax(np.abs(values), initial=0.0) or 1.0
        places = _IMAGE_DIGITS - 1 - int(np.floor(np.log10(min(largest, self.top or largest))))
        object.__setattr__(self, "values", values.round(places))

    def as_document(self) -> dict[str, Any]:
        """Each row is one text, since indented JSON would give every cell a line."""
        regions = [{**vars(own), "mask": _as_texts(own.mask.astype(int))} for own in self.regions]
        return {**vars(self), "values": _as_texts(self.values), "regions": regions}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Image":
        regions = [
            Region(**{**own, "mask": _from_texts(own["mask"]) > 0}) for own in document["regions"]
        ]
        return cls(**{**document, "values": _from_texts(document["values"]), "regions": regions})


def _as_texts(grid: Any) -> list[str]:
    return [" ".join(f"{cell:.12g}" for cell in row) for row in grid.tolist()]


def _from_texts(rows: Sequence[str]) -> Any:
    return np.array([str(row).split() for row in rows], dtype=float)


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
    image: Image | None = None
    """What lies under the curves, if anything."""
