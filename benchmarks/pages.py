"""What the benchmarks share: their common flags, and the places of their tables in docs/."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def parser(
    name: str, description: str, sources: str, needs_data: bool = False
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"python -m benchmarks.{name}",
        description=description,
        epilog=f"The folder of --data holds these public sets:\n{sources}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--data", type=Path, required=needs_data, metavar="DIR")
    parser.add_argument("--write", action="store_true", help="update the figures in docs/")
    return parser


def markdown(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    rows = [header, ["---"] * len(header), *lines]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def publish(name: str, table: str, write: bool, page: str = "benchmarks.md") -> None:
    """Print `table` and, with `write`, put it between its two marks on that page of docs/."""
    print(f"\n{table}\n")
    if write:
        path = DOCS / page
        marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text = marks.sub(lambda found: f"{found[1]}{table}\n{found[2]}", path.read_text("utf-8"))
        path.write_text(text, "utf-8")
