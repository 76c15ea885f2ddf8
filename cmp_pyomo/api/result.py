"""Result: the recounted answer of a solve."""

from dataclasses import dataclass
from typing import Any

from cmp_pyomo.core.findings import Findings, fields_of
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.io import result_json
from cmp_pyomo.io.files import PathLike, write_text
from cmp_pyomo.report.text import MOST_LINES, figure, summary


@dataclass(frozen=True, eq=False, repr=False)
class Result(Findings):
    """The answer, with every figure recounted on the user's own rows."""

    @classmethod
    def of(cls, spec: Spec, outcome: Outcome) -> "Result":
        return cls(**fields_of(spec, outcome))

    def summary(self, most: int = MOST_LINES) -> str:
        """The verdict and up to `most` violated rows, as text."""
        return summary(self, most)

    def to_dict(self) -> dict[str, Any]:
        """What `to_json` writes, as plain Python data."""
        return result_json.as_document(self)

    def to_json(self, path: PathLike | None = None) -> str:
        """The result as JSON, also written to `path` if one is given."""
        text = result_json.dumps(self.to_dict())
        if path is not None:
            write_text(path, text)
        return text

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"Result({self.status}, objective={figure(self.objective)}, count={self.count})"


def read_result(source: PathLike) -> Result:
    """A Result from the file, or the text, that `to_json` or `--json` wrote."""
    return Result(**result_json.fields_from(result_json.load_document(source)))
