"""Small conflicts of infeasible MIPs, beside Gurobi's IIS.

Times are CPU seconds on one thread, without reading the file. A size counts the rows and the bounds
of continuous variables. benchmarks/certificate_check.py checks each of our certificates. Gurobi's
own licence takes 2,000 rows and variables, so it does not run on the larger files.
"""

import gzip
import tempfile
from importlib.util import find_spec
from pathlib import Path

import cmp_pyomo as cmp
from benchmarks import pages
from benchmarks.certificate_check import checked
from benchmarks.repairs import timed

SOURCES = """infeasible/integer  MIPLIB 3 models with a budget that cannot be met, SATLIB formulas,
                    solvers' test files, and unit commitments from pglib-uc and Egret"""
SECONDS = 30.0


def ours(path, folder):
    """The size, the seconds and the faults."""
    conflict, seconds = timed(cmp.read(path).conflict, time_limit=SECONDS)
    if conflict is None or conflict.finding != "conflict":
        return None, seconds, ["no conflict"]
    conflict.write_certificate(folder / "certificate.json")
    size, faults = checked(path, folder / "certificate.json")
    return size, seconds, faults


def gurobi(path, folder):
    """The size, the seconds and whether it finished; None where it cannot run."""
    if not find_spec("gurobipy"):
        return None
    import gurobipy

    plain = folder / path.name.removesuffix(".gz")
    plain.write_bytes(gzip.decompress(path.read_bytes()))
    with gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "TimeLimit": SECONDS}) as env:
        model = gurobipy.read(str(plain), env)
        try:
            _, seconds = timed(model.computeIIS)
        except gurobipy.GurobiError:
            return None
        bounds = sum(v.IISLB + v.IISUB for v in model.getVars() if v.VType == "C")
        return sum(row.IISConstr for row in model.getConstrs()) + bounds, seconds, model.IISMinimal


def main():
    parser = pages.parser("conflicts", __doc__, SOURCES, needs_data=True)
    parser.add_argument("names", nargs="*", help="only the files whose names begin so")
    given = parser.parse_args()
    lines, both = [], []
    for path in sorted((given.data / "infeasible/integer").glob("*.gz")):
        if not path.name.startswith(tuple(given.names) or ""):
            continue
        with tempfile.TemporaryDirectory() as folder:
            (size, seconds, faults), peer = ours(path, Path(folder)), gurobi(path, Path(folder))
        theirs = ["", ""] if peer is None else [f"{peer[0]}{'*' * (not peer[2])}", f"{peer[1]:.1f}"]
        lines.append([path.name.split(".")[0], size, f"{seconds:.1f}", *theirs, not faults])
        print(*lines[-1], *faults[:3], flush=True)
        both += [(not faults and size <= peer[0], seconds, peer[1])] if peer else []
    header = ["Model", "Size", "Seconds", "Gurobi's size", "Gurobi's seconds", "Certified"]
    print(pages.markdown(header, lines))
    no_larger, own, peers = (sum(line[k] for line in both) for k in range(3))
    alone = [float(line[2]) for line in lines if not line[3]]
    figures = [
        ("Certified irreducible", f"{sum(line[-1] for line in lines)} of {len(lines)}"),
        ("No larger than Gurobi's IIS", f"{no_larger} of {len(both)}"),
        ("Total time on those", f"{own:.0f} s; Gurobi {peers:.0f} s"),
        (f"Slowest of the {len(alone)} beyond Gurobi's licence", f"{max(alone, default=0):.1f} s"),
    ]
    table = pages.markdown(["Infeasible MIPs", "Result"], figures)
    pages.publish("conflicts", table, given.write and not given.names, "conflicts.md")


if __name__ == "__main__":
    main()
