"""The least count of large infeasible LPs, beside the count of HiGHS's l1 relaxation."""

import resource

from benchmarks import contenders, pages, suites


def main() -> None:
    parser = pages.parser("large", __doc__, suites.SOURCES, needs_data=True)
    parser.add_argument("--seconds", type=float, default=20.0)
    given, lines = parser.parse_args(), []
    for instance in suites.public(given.data)["large"].instances:
        case = instance.load()
        ours = contenders.ours(case, given.seconds)
        l1 = contenders.l1_on_highs(case, 3 * given.seconds)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
        count = f"{ours.value:,.0f}" + (", proved" if ours.proved else "")
        figures = count, f"{ours.seconds:.1f} s", f"{l1.value:,.0f}", f"{peak:.2f} GB"
        lines.append([instance.name, f"{len(case.model.lower):,}", *figures])
    header = ["File", "Rows", "Count", "Time", "l1's count", "Peak memory so far"]
    pages.publish("large", pages.markdown(header, lines), given.write)


if __name__ == "__main__":
    main()
