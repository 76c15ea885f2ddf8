"""What a model knows beyond its Spec, for explaining it: its fixed variables and its Params."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.labels import Label
from cmp_pyomo.core.source import Reading, Source
from cmp_pyomo.core.spec import Rows, Spec


class Details:
    """As they were when the model was read. A Source with more to tell extends this class."""

    def __init__(self, fixed: Vector | None = None, binary: Mask | None = None) -> None:
        """Both are by column: the fixed value or NaN, and whether it is declared within 0 and 1."""
        self._fixed = np.zeros(0) if fixed is None else fixed
        self._binary = np.zeros(0, dtype=bool) if binary is None else binary

    @classmethod
    def of(cls, source: Source, reading: Reading) -> "Details":
        """A Source may have a method `details(reading, fixed, binary)` that makes its own."""
        own = reading.variables
        known = reading.fixed, own.integer & (own.lower >= 0) & (own.upper <= 1)
        more = getattr(source, "details", None)
        return cls(*known) if more is None else more(reading, *known)

    def fixed(self, spec: Spec) -> Vector:
        """The value of each of the `spec`'s columns that a fixing holds, and NaN for the others."""
        own = spec.variables
        value = np.append(self._fixed, np.full(len(own), np.nan))[: len(own)]
        return np.where((own.lower == value) | (own.upper == value), value, np.nan)

    def binary(self, spec: Spec) -> Mask:
        """The columns that stay within 0 and 1 when their bounds and fixings are taken away."""
        own = spec.variables
        declared = np.append(self._binary, np.ones(len(own), dtype=bool))[: len(own)]
        is_within = (own.lower >= 0) & (own.upper <= 1)
        return np.asarray(own.integer & np.where(np.isnan(self.fixed(spec)), is_within, declared))

    def unfolded(self, spec: Spec) -> Rows:
        """The rows, with the fixed variables that had been folded into their limits as terms."""
        return spec.rows

    def params(self, label: Label) -> Mapping[str, Any]:
        """The named data in a row, or in a variable's bounds, with their values."""
        return {}

    def index_names(self, name: str) -> Sequence[str]:
        """For the row or variable of this name, the set behind each place of its index, or ""."""
        return ()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds no user's model."""
        return Details, (self._fixed, self._binary)
