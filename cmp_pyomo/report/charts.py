"""Charts and pictures, as the parts of a report. Matplotlib is loaded only to draw one."""

from dataclasses import dataclass
from typing import Any

from cmp_pyomo.report.chart_data import ChartData, Curve, Mark

__all__ = ["Chart", "Curve", "Mark", "Picture"]


@dataclass(frozen=True, eq=False)
class Chart(ChartData):
    """`name` is what `Result.plot` takes. With "bars", `y_label` still names the values."""

    def plot(self, ax: Any = None) -> Any:
        """Draw on Matplotlib axes, or on new ones, and return them."""
        from cmp_pyomo.report.drawing import draw

        return draw(self, ax)


@dataclass(frozen=True, eq=False)
class Picture:
    """A figure that is drawn already, for what one Chart cannot show. No Result holds one."""

    name: str
    title: str
    png: bytes
