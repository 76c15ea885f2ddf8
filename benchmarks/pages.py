"""The tables and the plot, and their places in docs/."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.traces import Trace

DOCS = Path(__file__).parents[1] / "docs"


def markdown(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    rows = [header, ["---"] * len(header), *lines]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def publish(name: str, table: str, write: bool) -> None:
    """Print `table` and, with `write`, put it between its two marks in docs/benchmarks.md."""
    print(f"\n{table}\n")
    if write:
        page = DOCS / "benchmarks.md"
        marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text = marks.sub(lambda found: f"{found[1]}{table}\n{found[2]}", page.read_text("utf-8"))
        page.write_text(text, "utf-8")


def plot(races: Mapping[str, Mapping[str, Trace]], seconds: float, path: Path) -> None:
    """For each instance, how far above the best value each run is as time passes."""
    columns = min(3, len(races))
    rows = math.ceil(len(races) / columns)
    figure = Figure(figsize=(3.6 * columns, 2.7 * rows + 0.6), layout="constrained")
    handles = {}
    for k, (title, traces) in enumerate(races.items(), start=1):
        axes = figure.add_subplot(rows, columns, k)
        best = min(trace.value for trace in traces.values())
        for colour, (name, trace) in enumerate(traces.items()):
            if trace.points:
                times, values = zip(
                    *trace.points,
                    (max(trace.seconds, trace.points[-1][0]), trace.value),
                    strict=True,
                )
                above = [100 * (value - best) / abs(best or 1) for value in values]
                style = {
                    "color": f"C{colour}",
                    "lw": 1.2 if colour else 2.5,
                    "marker": "o",
                    "ms": 4,
                }
                [handles[name]] = axes.step(times, above, where="post", markevery=[-1], **style)
        axes.set(title=title, xscale="log", xlim=(3e-3, 1.5 * seconds), xlabel="seconds")
        axes.set_yscale("symlog", linthresh=1)
        axes.set(ylim=(-0.2, 2000), ylabel="% above the best" if k % columns == 1 else None)
        axes.set_yticks([0, 1, 10, 100, 1000], ["0", "1", "10", "100", "1000"])
        axes.grid(alpha=0.3)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
