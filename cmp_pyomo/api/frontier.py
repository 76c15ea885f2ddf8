"""Frontier: the Results that trade the base objective against the count of one family."""

from collections.abc import Iterable

import pandas as pd

from cmp_pyomo.api.result import Result
from cmp_pyomo.io import result_json
from cmp_pyomo.io.files import PathLike, write_text
from cmp_pyomo.report.text import plain_table


class Frontier(list[Result]):
    """A list of Results, by rising count. If no budget has a point, its one Result says why."""

    def __init__(self, results: Iterable[Result], family: str) -> None:
        super().__init__(results)
        self.family = family

    @property
    def table(self) -> pd.DataFrame:
        """A line for each point: the family's counts, the objective, and what is proved of it."""
        lines = []
        for result in self:
            own = result.families.set_index("name").loc[self.family]
            figures = {
                name: getattr(result, name) for name in ("base_objective", "bound", "status")
            }
            lines.append(
                {"count": own["count"], "weighted_count": own["weighted_count"], **figures}
            )
        return pd.DataFrame(lines).astype({"base_objective": float, "bound": float})

    def summary(self) -> str:
        if self[0].x is None:
            return self[0].summary()
        heading = f"The best base objective for each count of `{self.family}`:"
        return f"{heading}\n\n{plain_table(self.table, len(self))}"

    def to_json(self, path: PathLike | None = None) -> str:
        """{"frontier": [result, ...]}, also written to `path` if one is given."""
        text = result_json.dumps({"frontier": [result.to_dict() for result in self]})
        if path is not None:
            write_text(path, text)
        return text

    def __str__(self) -> str:
        return self.summary()
