"""Every file of every set, with the default method and each peer under one time limit."""

import json
import math
import sys
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

from benchmarks import pages, suites
from benchmarks.contenders import BY_KIND, CONTENDERS, EVERYWHERE, OURS, Unable, load_kernels
from benchmarks.traces import Trace, reaches


@dataclass
class Race:
    """The runs on one file. A contender that cannot take it has None."""

    reference: float | None
    traces: dict[str, Trace | None] = field(default_factory=dict)

    @property
    def least(self) -> float:
        """The best value on file or in any run."""
        values = [trace.value for trace in self.traces.values() if trace]
        return min(*values, math.inf if self.reference is None else self.reference)

    def time_to_reference(self, name: str) -> float:
        return self.traces[name].time_to(self.least if self.reference is None else self.reference)

    def time_to_proof(self, name: str) -> float:
        """A proof counts only if no point is known to be better."""
        trace = self.traces[name]
        return trace.seconds if trace.proved and reaches(trace.value, self.least) else math.inf


Races = dict[str, list[Race]]


def _stored(path: Path | None) -> dict[tuple[str, str], dict[str, Trace | None]]:
    runs = defaultdict(dict)
    for line in path.read_text("utf-8").splitlines() if path and path.exists() else ():
        suite, instance, name, trace = json.loads(line)
        runs[suite, instance][name] = trace and Trace(**trace)
    return runs


def run(sets: dict[str, suites.Suite], given) -> Races:
    """Runs that `given.keep` already holds are not made again."""
    runs, races = _stored(given.keep), defaultdict(list)
    for suite in sets.values():
        for instance in suite.instances:
            traces, title = runs[suite.name, instance.name], f"{suite.name}/{instance.name}"
            names = [name for name in BY_KIND[suite.kind] if name in set(given.by) - set(traces)]
            if names and suites.matches(title, given.only):
                case = instance.load()
                for name in names:
                    try:
                        traces[name] = trace = CONTENDERS[name](case, given.seconds)
                    except Unable:
                        traces[name] = trace = None
                    if given.keep:
                        with given.keep.open("a", encoding="utf-8") as file:
                            line = suite.name, instance.name, name, trace and asdict(trace)
                            print(json.dumps(line), file=file)
                    print(title, name, trace, sep=" | ", file=sys.stderr, flush=True)
            if traces.get(OURS):
                races[suite.name].append(race := Race(instance.reference, traces))
                if traces[OURS].proved and race.time_to_proof(OURS) == math.inf:
                    print(f"{title}: a value of {race.least} contradicts our proof.")
    return races


def _cell(races: list[Race], name: str) -> str:
    run = [race for race in races if race.traces.get(name)]
    reached = sum(race.time_to_reference(name) < math.inf for race in run)
    proved = sum(race.time_to_proof(name) < math.inf for race in run)
    return f"{reached} / {proved}" + f" of {len(run)}" * (len(run) < len(races)) if run else ""


def _median(times: list[float]) -> str:
    return f"{median(times):.2f} s" if median(times) < math.inf else ""


def table(races: Races) -> str:
    lines = [
        [
            name,
            len(own),
            _median([race.time_to_reference(OURS) for race in own]),
            _median([race.time_to_proof(OURS) for race in own]),
            *(_cell(own, contender) for contender in CONTENDERS),
        ]
        for name, own in races.items()
    ]
    return pages.markdown(["Set", "Files", "To the reference", "To the proof", *CONTENDERS], lines)


def engine_table(races: Races) -> str:
    points, bounds = Counter(), Counter()
    for race in (race for own in races.values() for race in own):
        for name, (better_points, better_bounds) in race.traces[OURS].engines.items():
            points[name] += better_points > 0
            bounds[name] += better_bounds > 0
    lines = [[f"`{name}`", points[name], bounds[name]] for name in sorted(points)]
    return pages.markdown(["Engine", "Improved the point", "Improved the bound"], lines)


def plot(races: Races, seconds: float, path: Path) -> None:
    """Instances solved against time. Gurobi's licence splits the files in two."""
    every = [race for own in races.values() for race in own]
    small = [race for race in every if race.traces.get("Gurobi")]
    rest = [race for race in every if not race.traces.get("Gurobi")]
    parts = {"files within Gurobi's licence": small, "larger files": rest}
    measures = {"At the best known value": Race.time_to_reference, "Proved": Race.time_to_proof}
    figure = Figure(figsize=(9, 6), layout="constrained")
    for row, (part, own) in zip(figure.subplots(2, 2, sharex=True), parts.items(), strict=True):
        for axes, (title, measure) in zip(row, measures.items(), strict=True):
            for colour, name in enumerate(EVERYWHERE):
                times = [measure(race, name) for race in own if race.traces.get(name)]
                if times:
                    times = sorted(min(time, seconds) for time in times if time < math.inf)
                    style = {"color": f"C{colour}", "lw": 1.4 if colour else 2.6, "label": name}
                    axes.step([0, *times, seconds], [0, *range(len(times) + 1)], **style)
            axes.set(title=f"{title}\n({len(own)} {part})", ylim=(0, max(len(own), 1)))
            axes.set(xscale="log", xlim=(0.01, seconds), xlabel="seconds", ylabel="instances")
            axes.grid(alpha=0.3)
    figure.axes[1].legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = pages.parser("race", __doc__, suites.SOURCES)
    parser.add_argument("--only", action="append", metavar="SET/FILE", help="as in 'maxfs/B*'")
    parser.add_argument("--by", nargs="*", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--seconds", type=float, default=5.0, help="the time limit of each run")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="of runs, to go on from later")
    given = parser.parse_args()
    load_kernels()
    races = run(suites.public(given.data) if given.data else suites.generated(), given)
    pages.publish("race", table(races), given.write)
    pages.publish("engines", engine_table(races), given.write)
    picture = (pages.DOCS if given.write else Path()) / "solved.png"
    plot(races, given.seconds, picture)
    print(f"The plot is in {picture}.")


if __name__ == "__main__":
    main()
