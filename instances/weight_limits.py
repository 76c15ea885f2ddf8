"""A portfolio's limits on single weights and on returns, checked against each other."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import number, whole_number
from cmp_pyomo.core.constants import BUDGET_SLACK
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import counted


@dataclass(frozen=True)
class WeightLimits:
    """Each weight is from −`short` to `cap`, and is zero or at least `position` in size."""

    cap: float
    short: float
    position: float

    @classmethod
    def of(
        cls, max_weight: Any, max_short: Any, min_position: Any, max_assets: Any, assets: int
    ) -> "WeightLimits":
        short, position = _size("max_short", max_short), _size("min_position", min_position)
        if max_assets is not None:
            assets = min(assets, whole_number("max_assets", max_assets, least=1))
        reach = 1 + short * (assets - 1)
        cap = reach if max_weight is None else share("max_weight", max_weight)
        if not 0 < cap <= (1 + short * assets if max_weight is not None else reach):
            raise _no_share("max_weight", max_weight)
        if cap * assets < 1 - BUDGET_SLACK:
            raise InputError(
                f"{counted(assets, 'asset')} of at most {cap:g} each cannot sum to 1. "
                f"Raise --max-weight to {np.ceil(1e4 / assets) / 1e4:g}, or allow more assets."
            )
        fewest = math.ceil(1 / cap - BUDGET_SLACK)
        if position > cap or (position > short and fewest * position > 1 + BUDGET_SLACK):
            raise InputError(
                f"No weights from {position:g} to {cap:g} sum to 1. "
                "Lower --min-position, or raise --max-weight."
            )
        return cls(cap, short, position)

    def extremes(self, values: Vector) -> tuple[Vector, Vector]:
        """The least and the most that any portfolio can return in each row."""
        n, width = values.shape[-1], self.cap + self.short
        greedy = np.clip(1 + n * self.short - width * np.arange(n), 0, width) - self.short
        ordered = np.sort(values, axis=-1)
        return ordered @ greedy, ordered[..., ::-1] @ greedy


def share(name: str, given: Any, whole: float = 1.0) -> float:
    """A text such as "5%", or a number out of `whole`, as a fraction."""
    if not isinstance(given, str):
        return number(name, given) / whole
    try:
        return number(name, float(given.strip().removesuffix("%") + "e-2" * ("%" in given)))
    except ValueError:
        raise InputError(f'{name} is {given!r}. Give a number, or a share such as "5%".') from None


def in_percent(values: Vector) -> bool:
    """As a fraction, no return is below −1."""
    return bool(values.min() < -1)


def a_return(name: str, given: Any, values: Vector) -> float:
    """A limit in the units of the table `values`."""
    limit, flag = share(name, given), name.replace("_", "-")
    if isinstance(given, str) and "%" in given and in_percent(values):
        raise InputError(
            f"The {flag} {given} is {limit:g}, but the returns reach {values.min():g} and so look "
            f"like percent. Give it in their units: --{flag}={100 * limit:g}."
        )
    return limit


def floor_doubts(floor: float, values: Vector, limits: WeightLimits) -> list[str]:
    """Signs that the floor is in other units than the table."""
    worst, best = limits.extremes(values)
    if (is_met := floor <= worst.min()) or floor > best.max():
        return [
            f"Every portfolio {'meets' if is_met else 'misses'} the floor of {floor:g} in "
            f"every scenario, so it is most likely in the wrong units: the returns run from "
            f"{values.min():.4g} to {values.max():.4g}. Give --floor in those units, or pass "
            "--prices if they are prices."
        ]
    if in_percent(values) and 0 < abs(floor) < np.median(np.abs(values)) / 10:
        return [
            f"The returns look like percent, so the floor of {floor:g} means {floor:g}%. "
            f"For {100 * floor:g}%, give --floor={100 * floor:g}."
        ]
    return []


def _size(name: str, given: Any) -> float:
    size = 0.0 if given is None else share(name, given)
    if not 0 <= size <= 1:
        raise _no_share(name, given)
    return size


def _no_share(name: str, given: Any) -> InputError:
    return InputError(f"{name} is {given}. Give a share of the whole, as 0.1 or 10%.")
