"""The one table of what things cost, in units of work.

A unit is about a second of one core. The figures were fitted to timings once, and are never
measured at run time: that is why a seed gives the same answer on every machine. Code counts its
own operations, and takes their price from here.
"""

from typing import NamedTuple


class Cost(NamedTuple):
    """The work of a task, from the size of what it works on."""

    fixed: float
    per_nonzero: float = 0.0
    per_line: float = 0.0
    """For each row, column or iteration, as the task counts them."""

    def __call__(self, nonzeros: float = 0.0, lines: float = 0.0) -> float:
        return float(self.fixed + self.per_nonzero * nonzeros + self.per_line * lines)


# Single operations.
CALL = 1.5e-6
"""One NumPy call on small arrays."""
ENTRY = 1e-9
"""Moving one number."""
SPARSE_ENTRY = 8e-10
"""Visiting one nonzero of a sparse matrix."""
DENSE_ENTRY = 3e-10
"""Visiting one entry of a dense matrix that does not fit in the cache."""
FLOP = 4e-11
"""One multiplication inside BLAS, on small matrices."""
BLOCKED_FLOP = 2e-11
"""One operation of a blocked BLAS routine, on large matrices."""

# Our own interior-point method.
INTERIOR_START = Cost(1e-3, 12 * SPARSE_ENTRY)
INTERIOR_ITERATION = Cost(1e-3, SPARSE_ENTRY, 3e-7)
NEWTON_SOLVE = Cost(5e-5, 2 * SPARSE_ENTRY, DENSE_ENTRY)
QUASI_NEWTON_STEP = Cost(3e-4, per_line=4e-8)
"""Beside its products. The lines are the variables and the rows that it watches."""

# The checks of a bound.
CHECK = Cost(2e-5, SPARSE_ENTRY)
REFINEMENT = 3e-4
"""One round of refining the multipliers, beside its factorisation."""
ACTIVE_SET_ITERATION = 2e-4

# Our own simplex method for few variables.
TABLEAU_CYCLE = 4e-10
"""One unit of what the compiled code counts."""
TABLEAU_CALL, TABLEAU_FORM = 3e-5, Cost(1e-3, 1e-7)
"""A call from Python; and writing the dense rows, whose entries count as nonzeros."""

# The tree on the perspective relaxation.
PERSPECTIVE_CALL = Cost(1e-4, 3e-10)
"""A call of the compiled code, from the operations that it counts."""
DIAGONAL_STEP = Cost(60 * CALL, 20 * ENTRY, 2 * FLOP)
"""A Newton step toward its diagonal, from the square and the cube of the number of variables."""
SUPPORT_RECOUNT = Cost(200 * CALL, 2 * ENTRY, 5 * CALL)
"""Recounting a point, from the entries of the quadratic and the rows of the minimums."""

# The solvers.
SIMPLEX_ITERATION = Cost(5e-6, 1.5e-9, 1e-8)
"""Fitted to HiGHS. Figures that end in _ITERATIONS are multiples of this one."""
NODE_ITERATIONS = 150
"""A node of branch and bound, with its share of cuts and heuristics."""
HIGHS_RUN, HIGHS_RUN_ITERATIONS = 1e-4, 8
HIGHS_MIP, HIGHS_MIP_ITERATIONS = 5e-3, 100
HIGHS_CHECK_ITERATIONS = 140
"""A MIP's work between two checks of its limits."""
CLARABEL = Cost(1e-3, 1e-8)
"""Its nonzeros are those of the matrices and the factor, once for each iteration."""
GUROBI = Cost(1e-3, per_line=3.0)
"""Gurobi counts its work deterministically too. A line is one of its units."""
IPOPT, IPOPT_ITERATIONS = Cost(2e-3, per_line=5e-4), 100
SCIP, SCIP_ITERATIONS = 1e-2, 1000
SCIP_LP_ITERATIONS, SCIP_NODE = 8.0, 5e-4
"""One of SCIP's LP iterations, and a node: cuts and heuristics come with them."""
CPSAT_MODEL, CPSAT = Cost(2e-4, 3e-7, 3e-6), Cost(2e-3, 5e-7, 3e-6)
"""Writing a model for CP-SAT; and loading it for a solve, which its own count leaves out."""
CPSAT_SECOND = 1.5
"""One of CP-SAT's deterministic seconds."""
THROUGH_PYOMO = Cost(2e-2, per_line=1e-4)
"""A solve whose iterations Pyomo does not report: about the start of a process."""
PYOMO_MODEL = Cost(0.0, 4e-6, 1e-4)
"""Writing a formulation in Pyomo, and reading it back."""

# Searches for whole points.
BLOCK_SCAN = Cost(1e-3, 1.5e-7)
"""Finding a model's slack columns and blocks."""
DIAGRAM = Cost(3e-3, 2e-8, 1.2e-4)
"""One block's decision diagram, from the numbers that were worked out and its layers."""
PRICING_CALL = Cost(4e-5, 1.4e-9, 2e-9)
"""A call of the compiled column generation, from the operations that it counts, and the choices."""
PRICING_PLAN = Cost(1e-4, 5e-9, 2e-8)
"""Working out the costs or activities of a whole plan."""
BEST_RESPONSE = Cost(1e-4, 6e-8)
"""The true costs of one block's choices, from their entries in the linking rows."""
SUBPROBLEM = Cost(1e-3, 1e-8, 5e-8)
"""Choosing a neighbourhood, cutting it out and recounting its point, from the whole MIP's size."""
JUMPS = Cost(1e-4, 2.5e-9, 1e-8)
"""A call of the compiled local search, from the operations that it counts, and the columns."""

# Steppers and engines, beside their solves.
SWITCHED_NODE = Cost(6e-3, 5e-7)
"""Finding M for a node's switched rows, and writing its program."""
ARRAY_MIP = Cost(2e-3, 5e-8)
"""Writing the big-M formulation as arrays, and loading it."""
QUADRATIC_MIP_ROOT = Cost(0.0, 1e-4)
"""For each nonzero of the objective. No limit on work stops a solver before its root is solved."""
SAME_SIDES = Cost(1e-3, 4e-8, 5e-7)
KNAPSACKS = Cost(1e-4, 4e-8)
PRICING = Cost(3e-3, 2e-8)
"""The upper steps of a staircase. Its nonzeros are the steps, once for each scaling."""
BLOCKS, WHOLE_POINT = Cost(2e-3, 1e-7), Cost(3e-4, 4e-9, 3e-8)
"""Splitting a stage into its scenarios, and recounting a point of all of them."""
SCENARIO_SOLVE, SCENARIO_CUT = Cost(2e-4, per_line=2e-7), Cost(5e-4, 2e-8)
MASTER_SOLVE, CUT_SCAN = 4e-4, Cost(8e-4, 2e-8)
NEW_STEPPER = Cost(3e-3, 1e-7)
WORKING_SET_SCAN = Cost(3e-5, 1e-9, 2e-8)
SUBSET_SIZE = Cost(0.01, 5e-9)
"""What one fold of a cross-validation may spend on one size, from the entries of the table."""
SEARCH_STEP = Cost(5e-5, 1e-9, 5e-8)
TURN = SEARCH_KICK = TREE_NODE = 1e-4
PROPAGATION = Cost(1e-4, 2e-8, 1e-8)
"""One round of bound propagation over all the rows."""
REPAIR_NODE = Cost(1.5e-4, 3e-9)
"""A node of the search for the likeliest repair, from its table of conflicts by conditions."""
CONFLICT_SCAN = Cost(1e-4, 2e-9, 2e-8)
CLAUSES = Cost(5e-6, 6e-7, 1.5e-6)
"""Writing a row for the SAT solver, from its terms and its clauses."""
SAT_SOLVE, SAT_SEARCH = Cost(1e-4, 2e-7), Cost(0.0, 1.5e-7, 1.5e-5)
"""A call, from the variables; and the search, from its propagations and its conflicts."""

# Branch and cut on conflicts.
CUTS_NODE = Cost(5e-5, per_line=2e-8)
COVER_ROUND = Cost(8e-4, 2e-8, 5e-8)
"""Changing the covering LP and checking its bound, beside its solve."""
HEAD_START = Cost(0.3, 4e-5)
"""What an integer model's conflicts may take before its big-M model, and about that one's root."""
CUTS_KERNEL = Cost(3e-5, 2e-10)
