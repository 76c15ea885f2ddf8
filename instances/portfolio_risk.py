"""How a portfolio fares on some scenarios."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.instances.returns import row_names

_SLACK = 1e-9
"""5% of 60 scenarios is 3, however it rounds."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A portfolio's return in each scenario. `level` is the share of them in the tail."""

    returns: pd.Series
    index: pd.Series | None
    floor: float | None
    tolerance: float
    level: float

    @property
    def under(self) -> Mask:
        """The scenarios under the floor."""
        if self.floor is None:
            return np.zeros(len(self.returns), dtype=bool)
        slack = self.tolerance * max(1.0, abs(self.floor))
        return np.asarray(self.floor - self.returns.to_numpy() > slack)

    @property
    def value_at_risk(self) -> float:
        """The highest floor that no more than `level` of the scenarios fall below."""
        ordered = np.sort(self.returns.to_numpy())
        return float(ordered[min(math.floor(self.level * len(ordered) + _SLACK), len(ordered) - 1)])

    @property
    def conditional_value_at_risk(self) -> float:
        """The mean of the worst `level` of the scenarios, the last of them counted in part."""
        ordered = np.sort(self.returns.to_numpy())
        tail = max(self.level * len(ordered), 1.0)
        return float(np.clip(tail - np.arange(len(ordered)), 0, 1) @ ordered / tail)

    def figures(self) -> dict[str, Any]:
        names = row_names(self.returns.index)
        lead = None if self.index is None else self.returns.to_numpy() - self.index.to_numpy()
        return {
            "scenarios": len(names),
            "first": names[0],
            "last": names[-1],
            "under_floor": None if self.floor is None else int(self.under.sum()),
            "mean_return": float(self.returns.mean()),
            "volatility": float(self.returns.std()) if len(names) > 1 else None,
            "level": self.level,
            "var": self.value_at_risk,
            "cvar": self.conditional_value_at_risk,
            "worst_return": float(self.returns.min()),
            "tracking_error": None if lead is None else float(np.sqrt(np.mean(lead**2))),
            "excess_return": None if lead is None else float(lead.mean()),
        }
