"""Run every benchmark, each in a process of its own, and write the figures.

`python -m benchmarks.NAME --help` has the options of each.
"""

import subprocess
import sys

from benchmarks import pages, suites

PARTS = {
    "race": "race {data} {write}",
    "floor": "floor {data} {write}",
    "proofs": "proofs {data} {write}",
    "portfolios": "portfolios {data} {write}",
    "rosters": "rosters {data} {write}",
    "large": "large {data} {write}",
    "scenarios": "scenarios {data} --seconds 60 --peer-seconds 30",
    "repairs": "repairs {data}",
    "conflicts": "conflicts {data} {write}",
    "typos": "typos {write}",
    "sparsity": "sparsity {data} {write}",
    "conformity": "conformity {data} {write}",
    "radiotherapy": "radiotherapy {data} {write}",
    "reading": "reading tables models {data}",
    "overhead": "overhead {write}",
    "libraries": "libraries {write}",
}
WITHOUT_DATA = ("race", "repairs", "typos", "reading", "overhead", "libraries")
"""These can generate their instances."""


def main() -> None:
    parser = pages.parser("", __doc__, suites.SOURCES)
    parser.prog = "python -m benchmarks"
    parser.add_argument("parts", nargs="*", metavar="NAME", help=f"of {', '.join(PARTS)}")
    given = parser.parse_args()
    possible = list(PARTS if given.data else WITHOUT_DATA)
    if unknown := set(given.parts) - set(possible):
        parser.error(f"Choose from {', '.join(possible)}, or give --data; not {min(unknown)}.")
    flags = {
        "{data}": ["--data", str(given.data)] * bool(given.data),
        "{write}": ["--write"] * given.write,
    }
    failed = []
    for name in given.parts or possible:
        module, *words = (flag for word in PARTS[name].split() for flag in flags.get(word, [word]))
        print(f"# {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{module}", *words]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These ended with an error: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
