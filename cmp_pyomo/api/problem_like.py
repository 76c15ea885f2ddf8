"""What the modules that `Problem` calls may use of it, so that none has to import it."""

from typing import Any, Protocol

from cmp_pyomo.api.declarations import Declarations
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.families import Family
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec


class ProblemLike(Protocol):
    """`Problem` documents each of these."""

    _declared: Declarations

    @property
    def model(self) -> Any: ...

    @property
    def families(self) -> tuple[Family, ...]: ...

    def soften(self, *arguments: Any, **terms: Any) -> Family: ...

    def sparsify(self, *arguments: Any, **terms: Any) -> Family: ...

    def solve(self, *arguments: Any, **options: Any) -> Result: ...

    def spec(self) -> Spec: ...

    def _given(self, spec: Spec, point: Any) -> Any: ...

    def _result(self, spec: Spec, outcome: Outcome) -> Result: ...
