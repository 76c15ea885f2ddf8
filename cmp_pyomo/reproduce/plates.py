"""Several panels as one picture, drawn without pyplot, so that no window opens."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from cmp_pyomo.report.charts import Chart, Picture
from cmp_pyomo.report.drawing import draw
from cmp_pyomo.report.printable import printable

_PANEL = 4.0, 3.2
"""In inches."""
_DOTS = 100
_ENTRIES = 3
"""The entries of the legend that fit under one panel."""
_LEGEND = 0.4
"""The inches under the panels that their one legend takes."""


class Plate:
    """A grid of panels, which are filled line by line."""

    def __init__(
        self, panels: int, columns: int = 3, height: float = _PANEL[1], title: str = ""
    ) -> None:
        self._columns = min(columns, panels)
        self._rows = math.ceil(panels / self._columns)
        size = _PANEL[0] * max(self._columns, 1.5), height * self._rows + _LEGEND
        self.figure, self._used = Figure(figsize=size, layout="constrained"), 0
        self._entries: dict[str, Any] = {}
        if title:
            self.figure.suptitle(
                printable(title), x=0.01, ha="left", parse_math=False, usetex=False
            )

    def name(self, artist: Any, label: str) -> None:
        """Give `artist` a line in the legend, unless that label has one."""
        self._entries.setdefault(label, artist)

    def panel(self, **keywords: Any) -> Any:
        self._used += 1
        return self.figure.add_subplot(self._rows, self._columns, self._used, **keywords)

    def chart(self, chart: Chart, ax: Any = None, log: str = "", markers: str = "") -> Any:
        """Draw on the next panel, with the axes named in `log` logarithmic.

        `markers` has one for each curve. The legend joins that of the whole plate.
        """
        with _plainly():
            ax = draw(chart, self.panel() if ax is None else ax)
        ax.set(**{f"{axis}scale": "log" for axis in log})
        for line, marker in zip(ax.lines, markers, strict=False):
            line.set(marker=marker, markersize=6, markerfacecolor="none")
        if (legend := ax.get_legend()) is not None:
            labels = [curve.label for curve in chart.curves] + [mark.label for mark in chart.marks]
            named = compress(ax.lines, labels)
            for line, text in zip(named, legend.get_texts(), strict=True):
                self.name(line, text.get_text())
            legend.remove()
        return ax

    def picture(self, name: str, title: str) -> Picture:
        if entries := self._entries:
            columns = min(len(entries), _ENTRIES * self._columns)
            place: Any = {"loc": "outside lower center", "ncols": columns, "frameon": False}
            self.figure.legend(list(entries.values()), list(entries), fontsize="small", **place)
        with _plainly():
            self.figure.savefig(png := io.BytesIO(), format="png", dpi=_DOTS)
        return Picture(name, title, png.getvalue())


@contextmanager
def _plainly() -> Iterator[None]:
    """A user's names may have letters that the font lacks, and are no TeX."""
    with mpl.rc_context({"text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield
