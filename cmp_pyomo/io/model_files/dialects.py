"""Which tool wrote a model file. That settles what the tools would read differently."""

import re
from enum import Enum

_HEAD = 2000
"""A tool leaves its mark within so many characters of the start."""


class Tool(Enum):
    """Each value matches the comment or the line that the tool puts near the top of its files."""

    OURS = r"^[\\*] Written by cmp-pyomo"
    GUROBI = r"^\\ LP format - for model browsing"
    SCIP = r"^[\\*] SCIP STATISTICS"
    GLPK = r"\A\\?\* Problem:.*(\*\\$|\n\* Class:)"
    PYOMO = r"\A(\\\* Source Pyomo|\* Source: +Pyomo)"
    PULP = r"\A(\*SENSE:|\\\* \S* \*\\\n(Min|Max)imize\n\S+:)"


def written_by(text: str) -> Tool | None:
    return next((tool for tool in Tool if re.search(tool.value, text[:_HEAD], re.M)), None)
