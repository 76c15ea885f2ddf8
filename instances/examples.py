"""The example files."""

from pathlib import Path

from cmp_pyomo.core.checks import one_of

_FOLDER = Path(__file__).parent / "data"


def example(name: str) -> Path:
    """The path of a bundled file, such as "planning.lp" or "returns.csv"."""
    return _FOLDER / one_of("example", name, (p.name for p in _FOLDER.iterdir() if p.is_file()))
