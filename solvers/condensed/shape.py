"""Which problems the condensed method suits, and whether its dense matrices fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.solvers.program import Needs

_LEAST_NONZEROS = 20_000
"""On less than this, a general solver takes a few hundredths of a second anyway."""
DEAR_COLUMNS = 1500
"""From this many variables on, an exact step takes seconds."""
_BYTES_AN_ENTRY = 28
"""The objective's matrix, a part of it, the Newton matrix, and one in single precision."""
_MEMORY_SHARE = 0.7
_ASSUMED_MEMORY = 8 * 2**30
"""Where the system does not say."""
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def suits_condensed(spec: Spec) -> bool:
    """Whether `spec` is a tall convex QP whose n × n system would be dense for any solver."""
    if not spec.objective.terms or spec.rows.curves or spec.has_integers:
        return False
    sums = [term.matrix for term in spec.objective.terms if isinstance(term, LeastSquares)]
    lengths = np.concatenate([np.diff(m.indptr) for m in (spec.rows.matrix, *sums)]).astype(float)
    sizes = np.bincount(spec.conditions.of_row[spec.soft_rows])
    n = len(spec.variables) + np.count_nonzero(sizes > 1)
    long = lengths[lengths > 1]
    is_tall = len(long) >= n and long.sum() >= _LEAST_NONZEROS
    # The median, since one full row, such as a budget, costs a sparse solver nothing.
    is_dense = (
        is_tall and max(np.median(long) ** 2 * len(long), np.sort(long)[-n] ** 2 * n) >= n * n
    )
    return bool(is_dense and Needs.of_spec(spec).kind == "QP")


def has_dear_steps(spec: Spec) -> bool:
    """Whether an exact step takes seconds, so that a run can afford only a few."""
    return len(spec.variables) >= DEAR_COLUMNS and suits_condensed(spec)


def check_memory(columns: int) -> None:
    needed, there = _BYTES_AN_ENTRY * columns**2, _memory()
    if needed > _MEMORY_SHARE * there:
        most = int((_MEMORY_SHARE * there / _BYTES_AN_ENTRY) ** 0.5)
        raise UnsupportedError(
            f"The dense matrices for {columns:,} variables need {needed / 2**30:,.1f} GB, and this "
            f"machine has {there / 2**30:,.1f} GB. Use at most {most:,} variables, a larger "
            'machine, or a sparse solver such as solver="clarabel" if few rows share variables.'
        )


def _memory() -> int:
    """The bytes that this process can count on: the machine's, or its container's."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
