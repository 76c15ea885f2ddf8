"""What a user can set of the interior-point method."""

from dataclasses import dataclass

from cmp_pyomo.core.checks import number, whole_number


@dataclass(frozen=True)
class Options:
    tolerance: float = 5e-9
    """On the relative gap, and on each hard row's relative excess."""
    max_iterations: int = 150

    def __post_init__(self) -> None:
        number("The solver option tolerance", self.tolerance, above=0)
        iterations = whole_number("The solver option max_iterations", self.max_iterations, least=1)
        object.__setattr__(self, "max_iterations", iterations)
