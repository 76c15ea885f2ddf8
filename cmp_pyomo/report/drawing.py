"""Charts drawn with Matplotlib. Outside the papers' figures, nothing else imports it."""

import io
import textwrap
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from cmp_pyomo.report.chart_data import ChartData, Curve, Image, Mark
from cmp_pyomo.report.printable import printable

_PALETTE = "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #555555 #8c564b #6a3d9a #999933"
"""Okabe and Ito's colours, which colour-blind readers can tell apart, and four more."""
_LINES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.3},
    "dashed": {"linewidth": 1.3, "linestyle": "--"},
    "steps": {"linewidth": 1.3, "drawstyle": "steps-post"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 4},
}
_WASH = ("#eef1f4", "#c6dbef", "#c7e9c0", "#fff7a8", "#fdc086", "#f4786e")
"""Pale, so that outlines in the palette's colours show on it."""
_ISOLINES: tuple[Any, ...] = ("-.", "-", "--", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 4)))
_RULES = ("--", ":", "-.")
_INCHES = 6.4, 3.8
_IMAGE_INCHES, _SMALL_INCHES = (6.4, 4.6), (3.3, 2.7)
_INCHES_PER_BAR = 0.19
_LONGEST_LABEL = 36
_MOST_INSIDE = 5
"""A longer legend would hide the curves, so it stands beside them."""


def draw(chart: ChartData, ax: Any = None) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_size(chart), layout="constrained")[1]
    drawn = [(_curve(ax, curve, k), curve.label) for k, curve in enumerate(chart.curves)]
    drawn += [(_mark(ax, mark, k), mark.label) for k, mark in enumerate(chart.marks)]
    if chart.image is not None:
        drawn += _image(ax, chart.image)
    sideways = any(curve.style == "bars" for curve in chart.curves)
    ax.set_title(_literal(chart.title), loc="left", fontsize="medium", fontweight="bold")
    ax.set_xlabel(_literal(chart.y_label if sideways else chart.x_label))
    ax.set_ylabel(_literal(chart.x_label if sideways else chart.y_label))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25 * (chart.image is None), axis="x" if sideways else "both")
    ax.set_axisbelow(True)
    if chart.from_zero:
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
    if chart.curves and not sideways:
        _ticks(ax.xaxis, [curve.x for curve in chart.curves])
        _ticks(ax.yaxis, [curve.y for curve in chart.curves])
    _legend(ax, [(artist, label) for artist, label in drawn if label], chart.image is not None)
    return ax


def is_small(chart: ChartData) -> bool:
    """An image with no legend, of which a page may have many."""
    return chart.image is not None and not (chart.image.levels or chart.image.regions)


def as_svg(chart: ChartData) -> bytes:
    """The chart alone, drawn without pyplot, so that no window opens and no figure lingers."""
    own: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}
    with mpl.rc_context(own), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser draws the text, in its own fonts.
        figure = Figure(figsize=_size(chart), layout="constrained")
        draw(chart, figure.subplots())
        figure.savefig(drawing := io.BytesIO(), format="svg", metadata={"Date": None})
    return drawing.getvalue()


def _size(chart: ChartData) -> tuple[float, float]:
    if chart.image is not None:
        return _SMALL_INCHES if is_small(chart) else _IMAGE_INCHES
    bars = max((len(c.x) for c in chart.curves if c.style == "bars"), default=0)
    return _INCHES[0], max(_INCHES[1], 1 + _INCHES_PER_BAR * bars)


def _colour(position: int) -> str:
    colours = _PALETTE.split()
    return colours[position % len(colours)]


def _curve(ax: Any, curve: Curve, position: int) -> Any:
    colour = _colour(position if curve.colour is None else curve.colour)
    if curve.style == "histogram":
        return ax.stairs(curve.y, curve.x, fill=True, color=colour, alpha=0.8)
    if curve.style == "bars":
        places = np.arange(len(curve.x))
        ax.set_yticks(places, [_literal(name, _LONGEST_LABEL) for name in curve.x])
        ax.yaxis.set_inverted(True)
        return ax.barh(places, curve.y, color=colour)
    return ax.plot(curve.x, curve.y, color=colour, **_LINES[curve.style])[0]


def _mark(ax: Any, mark: Mark, position: int) -> Any:
    colour = "#222222" if mark.colour is None else _colour(mark.colour)
    if mark.x is not None and mark.y is not None:
        return ax.plot(mark.x, mark.y, "^" if mark.upwards else "v", color=colour)[0]
    rule, at = (ax.axhline, mark.y) if mark.x is None else (ax.axvline, mark.x)
    style = _RULES[position % len(_RULES)]
    return rule(np.nan if at is None else at, color=colour, linewidth=1, linestyle=style)


def _image(ax: Any, image: Image) -> list[tuple[Any, str]]:
    """The colours, the outlines and the contour lines; and the legend's entries for the lines."""
    values, (left, right, low, high) = image.values, image.extent
    top = image.top or np.nanmax(values, initial=0.0) or 1.0
    has_lines = bool(image.levels or image.regions)
    colours = LinearSegmentedColormap.from_list("", _WASH) if has_lines else "viridis"
    place = {"origin": "lower", "extent": (left, right, low, high)}
    shown = ax.imshow(values, colours, vmin=0, vmax=top, interpolation="none", **place)
    beyond = "max" if np.nanmax(values, initial=0.0) > top else "neither"
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(shown, cax=bar, label=_literal(image.unit), extend=beyond)
    entries = []
    for k, region in enumerate(image.regions):
        # A border of empty cells closes an outline that touches the edge.
        wide, tall = (right - left) / values.shape[1], (high - low) / values.shape[0]
        padded = {**place, "extent": (left - wide, right + wide, low - tall, high + tall)}
        colour, cells = _colour(region.colour), np.pad(region.mask, 1).astype(float)
        ax.contour(cells, [0.5], colors=colour, linewidths=1.8, zorder=2 + 1 / (k + 1), **padded)
        entries.append((Line2D([], [], color=colour, linewidth=1.8), region.label))
    for k, level in enumerate(sorted(set(image.levels), reverse=True)):
        if min(values.shape) > 1 and (values < level).any() and (values > level).any():
            style = _ISOLINES[k % len(_ISOLINES)]
            ax.contour(values, [level], colors="k", linewidths=0.8, linestyles=[style], **place)
            line = Line2D([], [], color="k", linewidth=0.8, linestyle=style)
            entries.append((line, f"{level:.4g} {image.unit}"))
    ax.set(xlim=(left, right), ylim=(high, low) if image.y_down else (low, high))
    return entries


def _ticks(axis: Any, series: list[Any]) -> None:
    if series[0].dtype.kind == "M":
        axis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        axis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif all((values == np.round(values)).all() for values in series):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))


def _legend(ax: Any, entries: list[tuple[Any, str]], below: bool) -> None:
    if not entries:
        return
    beside: dict[str, Any] = {}
    if len(entries) > _MOST_INSIDE:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if below:  # The colour bar is at the side. The offset clears the axis label at any height.
        under = ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        beside = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 4, "frameon": False}
        beside["bbox_transform"] = ax.transAxes + under
    artists = [artist for artist, _ in entries]
    legend = ax.legend(artists, ["-"] * len(entries), fontsize="small", **beside)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(_literal(label, _LONGEST_LABEL))  # Set late: a leading _ hides an entry.


def _literal(text: str, width: int | None = None) -> str:
    """Matplotlib would take what stands between two dollar signs for a formula."""
    shown = printable(text)
    if width is not None and len(shown) > width:
        shown = textwrap.wrap(shown + ".", width - 1)[0] + "…"
    return shown.replace("$", r"\$")
