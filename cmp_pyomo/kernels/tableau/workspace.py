"""The memory that the compiled code works in."""

import math
from typing import Any

import numpy as np

from cmp_pyomo.core.work import TABLEAU_CYCLE
from cmp_pyomo.kernels.compiled import Kernel
from cmp_pyomo.kernels.tableau.form import Form
from cmp_pyomo.kernels.tableau.layout import (
    ARRAYS,
    HEADER,
    LANES,
    NODE_ARRAYS,
    NODE_SCALARS,
)

TABLEAU = Kernel("cmp_pyomo.kernels.tableau.loops")

_STACK_WORDS = 2**25
"""A quarter of a gigabyte, of which only the part that is reached is ever touched."""


class Workspace:
    """The fields of layout.py as attributes. `address` is what a compiled function takes."""

    def __init__(self, form: Form, depth: int) -> None:
        """There is room to stack `depth` nodes, as far as memory allows."""
        rows, width = form.arrays["matrix"].shape
        sizes = {"width": width, "rows": rows, "budgets": len(form.arrays["room"])}

        def words(name: str) -> int:
            return _padded(math.prod(sizes[size] for size in ARRAYS[name].shape))

        scalars = _padded(len(NODE_SCALARS))
        sizes["node_size"] = scalars + sum(map(words, NODE_ARRAYS))
        sizes["capacity"] = min(depth, max(4, _STACK_WORDS // sizes["node_size"]))
        others = [name for name in ARRAYS if name != "node" and name not in NODE_ARRAYS]
        lead = HEADER.itemsize // 8 - len(NODE_SCALARS)
        memory = np.zeros(lead + LANES + sizes["node_size"] + sum(map(words, others)))
        start = lead + -(memory.ctypes.data // 8 + lead) % LANES  # Arrays start on cache lines.
        header = memory[start - lead : start + len(NODE_SCALARS)].view(HEADER)
        arrays = {"node": memory[start : start + sizes["node_size"]]}
        start += scalars
        for name in (*NODE_ARRAYS, *others):
            shape = [sizes[size] for size in ARRAYS[name].shape]
            own = memory[start : start + math.prod(shape)]
            arrays[name], start = own.view(ARRAYS[name].kind).reshape(shape), start + words(name)
        vars(self).update(arrays, _header=header, address=header.ctypes.data)
        addresses = {name: array.ctypes.data for name, array in arrays.items()}
        for name, value in {**sizes, **addresses}.items():
            header[name] = value
        for name, array in form.arrays.items():
            arrays[name][...] = array
        self.end, self.conditions, self.has_groups = rows, form.conditions, form.has_groups

    def run(self, task: int, allowance: float = 0.0) -> tuple[int, float]:
        """How a task of layout.py ended, and the work that it took: about `allowance` at most."""
        before = self.work
        self.allowance = before + allowance / TABLEAU_CYCLE
        status = TABLEAU.module.run(self.address, task)
        return status, (self.work - before) * TABLEAU_CYCLE

    def __getattr__(self, name: str) -> Any:
        return self._header[name].item()

    def __setattr__(self, name: str, value: float) -> None:
        self._header[name] = value


def _padded(count: int) -> int:
    return count + -count % LANES
