"""Nurse rosters on a plain install: how near the best known value, and how soon."""

import sys

from benchmarks import contenders, pages, suites

NEAR, ENOUGH = 0.02, 0.005


def main() -> None:
    parser = pages.parser("rosters", __doc__, suites.SOURCES, needs_data=True)
    parser.add_argument("--seconds", type=float, default=60.0)
    given, lines = parser.parse_args(), []
    contenders.load_kernels()
    for instance in suites.public(given.data)["rosters"].instances:
        best = instance.reference
        trace = contenders.ours_plain(instance.load(), given.seconds, best * (1 + ENOUGH))
        print(instance.name, trace, sep=" | ", file=sys.stderr, flush=True)
        near = f"{trace.time_to(best * (1 + NEAR)):.1f} s".replace("inf s", "never")
        number = int(instance.name.removeprefix("Instance"))
        figures = f"{best:,.0f}", f"{trace.value:,.0f}", f"{trace.value / best - 1:.1%}", near
        lines.append([number, *figures])
    header = ["Roster", "Best known", "Ours", "Above it", f"Within {NEAR:.0%} after"]
    pages.publish("rosters", pages.markdown(header, sorted(lines)), given.write)


if __name__ == "__main__":
    main()
