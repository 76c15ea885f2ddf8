"""The inner loops. Each is a function of its own over flat arrays, so that it is vectorised."""

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.kernels.compiled import REORDER, jit
from cmp_pyomo.kernels.cuts.state import NOISE

fast = jit(REORDER, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For functions that only the kernel calls. Without the runtime no references are counted."""
inlined = jit(REORDER, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
"""For those that are called often with a tuple of arrays, which a call would copy."""

NEVER = 1e200
"""The key of a column that may not be chosen."""
PIVOT = 1e-8
"""A smaller entry of a tableau is taken for zero."""
_HARRIS = 1e-11
"""Added to each reduced cost in a ratio test, so that a tie goes to the larger pivot."""
_PLACE = 0xFFFF
"""The last bits of a key, which make way for its place."""


@fast
def add_multiple(target: Vector, factor: float, source: Vector, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@fast
def scale(target: Vector, factor: float, count: int) -> None:
    for j in range(count):
        target[j] *= factor


@fast
def fill(target: Vector, value: float, count: int) -> None:
    for j in range(count):
        target[j] = value


@fast
def squared_norm(vector: Vector, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += vector[j] * vector[j]
    return total


@fast
def least(key_bits: Indices, count: int) -> int:
    """The place of the least key. Floats that are not negative have the order of their bits."""
    best = 0x7FFFFFFFFFFFFFFF
    for j in range(count):
        best = min(best, (key_bits[j] & ~_PLACE) | j)
    return best & _PLACE


@fast
def dual_ratios(keys: Vector, reduced: Vector, row: Vector, sign: float, count: int) -> None:
    for j in range(count):
        entry = sign * row[j]
        keys[j] = (abs(reduced[j]) + _HARRIS) / entry if entry > PIVOT else NEVER


@fast
def draw(seed: Indices) -> int:
    """A random place in the table of noise, from a linear congruential generator."""
    seed[0] = seed[0] * 6364136223846793005 + 1442695040888963407
    return int((seed[0] >> 40) & (NOISE - 1))
