"""Model rotation: from one member's witness to those of its neighbours, with no solve.

Move one variable just far enough to mend the one element that the witness breaks. If that breaks
exactly one other element, the new point is a witness for that one.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.conflicts.iis.subsystem import Subsystem
from cmp_pyomo.core.arrays import Mask, Vector

_WHOLE = 1e-9
"""A step this near to a whole number is that number."""


class Rotation:
    def __init__(self, part: Subsystem) -> None:
        self._part, self._by_column = part, sp.csc_array(part.system.rows.matrix)

    def neighbours(self, x: Vector, members: Mask, wanted: Mask) -> Iterator[Vector]:
        """Points that break just one of the `members`, each a different one of those `wanted`."""
        part, system = self._part, self._part.system
        rows, own, m, n = system.rows, system.variables, len(part.rows), len(x)
        held, allowed, excess = part.holding(members), part.allowance(x), part.excess(x)
        broken = np.flatnonzero(held & (excess > allowed))
        if len(broken) != 1 or rows.curves:
            return
        values, (element,) = rows.matrix @ x, broken
        if element < m:
            span = slice(*rows.matrix.indptr[element : element + 2])
            columns, slopes = rows.matrix.indices[span], rows.matrix.data[span]
            columns, slopes = columns[slopes != 0], slopes[slopes != 0]
            step = excess[element] / (slopes if values[element] < rows.lower[element] else -slopes)
        else:
            columns = np.array([(element - m) % n])
            step = np.array([excess[element] if element < m + n else -excess[element]])
        step = np.where(own.integer[columns], np.sign(step) * np.ceil(abs(step) - _WHOLE), step)
        moved = x[columns] + step

        starts = self._by_column.indptr
        lengths = starts[columns + 1] - starts[columns]
        move = np.repeat(np.arange(len(columns)), lengths)
        entry = np.arange(len(move)) + (starts[columns] - np.cumsum(lengths) + lengths)[move]
        i = self._by_column.indices[entry]
        after = values[i] + self._by_column.data[entry] * step[move]
        beyond = np.maximum(rows.lower[i] - after, after - rows.upper[i])

        touched = np.concatenate([i, m + columns, m + n + columns])
        move = np.concatenate([move, *[np.arange(len(columns))] * 2])
        passed = np.concatenate([beyond, own.lower[columns] - moved, moved - own.upper[columns]])
        breaks = held[touched] & (passed > allowed[touched])
        is_single = np.bincount(move[breaks], minlength=len(columns)) == 1
        is_single &= ~system.binary[columns] | ((moved >= 0) & (moved <= 1))
        useful = breaks & is_single[move] & np.append(wanted, [False] * 2)[part.owner[touched]]
        firsts = np.unique(part.owner[touched[useful]], return_index=True)[1]
        for k in move[useful][firsts].tolist():
            point = x.copy()
            point[columns[k]] = moved[k]
            yield point
