"""What a user can set of the interior-point method."""

from dataclasses import dataclass

from cmp_pyomo.core.checks import number, whole_number
from cmp_pyomo.core.errors import InputError


@dataclass(frozen=True)
class Options:
    tolerance: float = 5e-9
    """On the relative gap, and on each hard row's relative excess."""
    max_iterations: int = 150
    matrix_free: bool | None = None
    """Whether to do without n × n matrices, and so without an exact answer. By default, by size."""

    def __post_init__(self) -> None:
        number("The solver option tolerance", self.tolerance, above=0)
        iterations = whole_number("The solver option max_iterations", self.max_iterations, least=1)
        object.__setattr__(self, "max_iterations", iterations)
        if self.matrix_free not in (None, False, True):
            raise InputError(
                f"The solver option matrix_free is {self.matrix_free!r}. Give True or False."
            )
