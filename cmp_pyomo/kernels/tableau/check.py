"""The bound that the present multipliers prove, worked out from the rows themselves.

It uses neither the inverse nor the slopes, so it holds however far the simplex has drifted. For
any multipliers y, a point's cost is at least

    paid + Σ_rows min(−y·low, −y·kink, share − y·high) + Σ_variables min(r·low, r·high),

with r = cost + Σ y × row. The rule for an absent end is that of core/duality.py.
"""

from typing import Any

import numpy as np

from cmp_pyomo.core.duality import ROUNDING, VANISHING
from cmp_pyomo.kernels.tableau.basis import express
from cmp_pyomo.kernels.tableau.handle import inner
from cmp_pyomo.kernels.tableau.lanes import (
    bits,
    first,
    larger,
    load,
    repeated,
    size,
    store,
    total,
    where,
)
from cmp_pyomo.kernels.tableau.layout import FAR, LANES
from cmp_pyomo.kernels.tableau.span import span

_REFINEMENTS = 2


@inner
def checked_bound(s: Any) -> float:
    """It leaves the multipliers that it used in `used`, by row."""
    width, count, y = s.width, 0, s.used
    for i in span(0, s.end, LANES):
        store(y, i, load(s.multiplier, i))
    greatest = 0.0
    for k in span(0, s.free_count):
        greatest = max(greatest, abs(s.dual[s.free[k]]))
    for k in span(0, s.free_count):
        dual = s.dual[s.free[k]]
        y[s.basis[s.free[k]]] = dual if abs(dual) > ROUNDING * greatest else 0.0
    sums, sizes = repeated(0.0), repeated(0.0)
    for i in span(width, s.end, LANES):
        own, low, high = load(y, i), load(s.low, i), load(s.high, i)
        own = where(where(own > 0, high, 0 - low) >= FAR, 0.0, own)
        store(y, i, own)
        end = where(own > 0, high, low)
        over = larger(load(s.share, i), 0.0) - own * end
        within = 0 - own * where(own > 0, load(s.kink, i), low)
        sums += where(over > within, within, over)
        sizes += size(own * end) + size(within)
        pressing = bits(own != 0)
        while pressing:
            s.listed[count] = i + first(pressing)
            pressing &= pressing - 1
            count += 1
    endless = 0
    for p in span(0, width, LANES):
        residual = load(s.cost, p)
        terms = size(residual)
        for k in span(0, count):
            row = s.listed[k]
            term = y[row] * load(s.matrix, row * width + p)
            residual += term
            terms += size(term)
        store(s.residual, p, residual)
        low, high = load(s.low, p), load(s.high, p)
        end = where(residual > 0, low, high)
        is_absent = size(end) >= FAR
        endless |= bits(is_absent & (size(residual) > VANISHING * terms))
        end = where(is_absent, load(s.activity, p), end)
        sums += residual * end
        sizes += terms * size(end)
    s.work += 2 * s.end + count * (4 + width / 4)
    if endless:
        return -np.inf
    return s.paid + total(sums) - 4 * ROUNDING * (s.paid + total(sizes))


@inner
def proved_bound(s: Any, wanted: float) -> float:
    """The checked bound. While that is short of `wanted`, the duals are refined."""
    bound = checked_bound(s)
    for _ in span(0, _REFINEMENTS):
        if bound >= wanted:
            break
        for p in span(0, s.width):
            s.residual[p] += s.dual[p] if s.at_bound[p] else s.multiplier[p]
        express(s, s.residual, 0)
        for p in span(0, s.width):
            row = s.basis[p]
            s.dual[p] = (s.dual[p] if s.at_bound[p] else s.used[row]) - s.line[p]
        bound = checked_bound(s)
    return bound
