"""One matrix of a case, with a way to point at each of its rows."""

from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Mask, Matrix, Vector
from cmp_pyomo.core.errors import InputError

LARGEST = 1e12
"""No figure of a real grid comes near this, and solvers refuse those not far above it."""


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    source: str
    values: Matrix
    """Always of two dimensions. Only A, N and H may be sparse."""
    lines: list[int] | None = None

    def __len__(self) -> int:
        return int(self.values.shape[0])

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"Row {row + 1} of {self.name}"
        line = self.lines[min(row, len(self.lines) - 1)]
        return f"Line {line} of {self.source} ({self.name}, row {row + 1})"

    def refuse(self, bad: Mask, cause: str, *figures: Vector) -> None:
        """Raise for the first `bad` row. Its `figures` fill the braces in `cause`."""
        for row in np.flatnonzero(bad)[:1]:
            filled = cause.format(*(f"{figure[row]:.10g}" for figure in figures))
            raise InputError(f"{self.place(row)}: {filled}")
