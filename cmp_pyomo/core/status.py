"""How a solve ended."""

from enum import Enum


class Status(Enum):
    """How a solve of a plugin or of a stepper ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    """There is a feasible point, and the objective falls without end."""
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    """For a plugin's own use. `Solver.solve` settles which, and never returns it."""
    INACCURATE = "inaccurate"
    """There is a point, but it proves nothing."""
    STOPPED = "stopped"
    """Out of time or work, or interrupted; there may be a point and a bound."""
    FAILED = "failed"
