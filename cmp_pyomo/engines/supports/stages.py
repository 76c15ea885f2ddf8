"""What the search and the tree share: the stages that they take, and how they hand in a point."""

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Refusal
from cmp_pyomo.engines.shape import TREE_COLUMNS, Shape
from cmp_pyomo.engines.supports.fits import Fits

NOT_SPARSE = Refusal("it needs a convex quadratic, counted variables and few other rows")
_FEW_MINIMUMS = 8
"""Any solver soon branches through so many."""


def tree_refusal(stage: Stage, shape: Shape) -> Refusal | None:
    if shape.has_few_conditions and len(stage.spec.logic.choices) <= _FEW_MINIMUMS:
        return Refusal("it is too small to repay compiled code")
    if len(stage.spec.shown) > TREE_COLUMNS or shape.is_wide_fit:
        return Refusal("it has too many variables for a dense factorisation at each node")
    return NOT_SPARSE if shape.sparse_qp is None else None


def offer(board: Board, fits: Fits, on: Mask, start: Vector) -> None:
    """Hand the board the best point with these choices, if they have one."""
    form, x = board.shape.sparse_qp, fits.exact(on, start)
    if form is not None and x is not None:
        board.offer(form.semi.whole(x))
        board.clock.charge(work.SUPPORT_RECOUNT(len(x) ** 2, len(form.stage.spec.rows.curves)))
