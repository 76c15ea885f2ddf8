"""What the writers of .lp and .mps share: numbers, names, one-sided rows and quadratic terms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import Objective, Rows
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.io.model_files.draft import Product
from cmp_pyomo.io.model_files.names import Namer

SIGNATURE = "Written by cmp-pyomo"


def spelt(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def distinct_names(wishes: Sequence[str], fits: Callable[[str], bool]) -> list[str]:
    """Each wish that fits the format is granted once. The others get a legal name."""
    unused = set(filter(fits, wishes))
    namer, given = Namer(unused), []
    for name in wishes:
        given.append(name if name in unused else namer(name))
        unused.discard(name)
    return given


def with_ends_apart(rows: Rows, chosen: Mask) -> Rows:
    """Each chosen row becomes two neighbours: NAMElo with its lower end, NAMEup with its upper."""
    origins = np.repeat(np.arange(len(rows)), 1 + chosen)
    upper_half = np.diff(origins, prepend=-1) == 0
    lower_half = chosen[origins] & ~upper_half
    twice = rows.take(origins)
    marks = np.select([lower_half, upper_half], ["lo", "up"], "").tolist()
    return replace(
        twice,
        lower=np.where(upper_half, -np.inf, twice.lower),
        upper=np.where(lower_half, np.inf, twice.upper),
        labels=Labels.named(map(str.__add__, twice.labels.names(), marks)),
    )


def triangle(objective: Objective) -> Iterator[Product]:
    """The upper triangle of Q, by rows, where the user's own objective has the term ½ xᵀQx."""
    width = len(objective.linear)
    if squares := [term.spread(width) for term in objective.terms if isinstance(term, Quadratic)]:
        half = sp.triu(objective.sign * sum(squares[1:], squares[0]), format="csr").tocoo()
        half.eliminate_zeros()
        yield from zip(half.row.tolist(), half.col.tolist(), half.data.tolist(), strict=True)


def row_triangle(rows: Rows, row: int) -> Iterator[Product]:
    """The same for a quadratic row."""
    return triangle(Objective(np.zeros(rows.matrix.shape[1]), terms=(rows.curves[row],)))
