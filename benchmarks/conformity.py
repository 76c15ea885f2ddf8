"""What --conform gains and costs: each plan with it, beside the same plan without.

Every run is a process of its own, timed from its start to its answer.
"""

from benchmarks import pages
from benchmarks.radiotherapy import measured

PLANS = {
    "TG-119: `BODY:Dmax<=55`, `OuterTarget:D95%>=50`, `OuterTarget:D10%<=55`, `Core:D10%<=25`": (
        "imrt tg119_small.npz --target OuterTarget=50 --goal BODY:Dmax<=55 "
        "--goal OuterTarget:D95%>=50 --goal OuterTarget:D10%<=55 --goal Core:D10%<=25"
    ),
    "hn_105: `PTV70:D95%>=66.5`, `SpinalCord:Dmax<=45`": (
        "imrt hn_105.npz --target PTV70=70 --goal PTV70:D95%>=66.5 --goal SpinalCord:Dmax<=45"
    ),
    "TG-119, 200 proton spots": (
        "proton tg119_proton_small.npz --target OuterTarget=50 --spare Core=10 --at-most 200"
    ),
}
SOURCES = "  dose/: TG-119 (Ezzell et al., 2009) and OpenKBP (Babier et al., 2021), by pyRadPlan"


def cell(*arguments):
    plan, seconds, _ = measured("-m", "cmp_pyomo", *arguments, "--json", "-")
    target = next(line for line in plan["structures"] if line["role"] == "target")
    missed = sum(not goal["met"] for goal in plan.get("goals", ()))
    return f"{target['conformity']:.2f} in {seconds:.1f} s" + f", {missed} missed" * bool(missed)


def main():
    parser = pages.parser("conformity", __doc__, SOURCES, needs_data=True)
    parser.add_argument("--case", default="", help="Only the files with this in their name.")
    given, lines = parser.parse_args(), []
    for label, words in PLANS.items():
        command, name, *flags = words.split()
        if given.case in name:
            plain = command, given.data / "dose" / name, *flags
            lines.append([label, cell(*plain), cell(*plain, "--conform")])
            print(*lines[-1], flush=True)
    table = pages.markdown(["Plan", "Conformity", "With `--conform`"], lines)
    pages.publish("conformity", table, given.write and not given.case, "radiotherapy.md")


if __name__ == "__main__":
    main()
