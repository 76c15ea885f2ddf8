"""IMRT plans beside one step of Clarabel and the paper's methods, and growth with the nonzeros.

    python -m benchmarks.radiotherapy --data DIR [plans] [clarabel] [paper] [goals] [growth]

Every run is a process of its own, timed from its start to its answer.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PARTS = ("plans", "clarabel", "paper", "goals", "growth")
PAPER = ("qp", "one_sided_qp", "direct_dc")
PHANTOM = (
    "--target PTV=70 --spare SpinalCord=45 --spare LeftParotid=28 --spare RightParotid=28 "
    "--spare Body=70"
)
REACHES = (3.0, 9.5)
"""Of a beamlet, on a phantom of a clinical case's size. The second gives an unthinned case."""
GOALS = (
    (
        "hn_105.npz",
        "PTV70=70",
        "PTV70:D95%>=68 SpinalCord:Dmax<=45 Brainstem:D0.03cc<=50 LeftParotid:Dmean<=26 "
        "RightParotid:V30Gy<=50% Unspecified:Dmax<=77",
    ),
    ("tg119_small.npz", "OuterTarget=50", "OuterTarget:D95%>=50 BODY:Dmax<=55 Core:D10%<=5"),
    (
        "hn_105.npz",
        "PTV70=70",
        "PTV70:D95%>=68 PTV70:Dmax<=77 Unspecified:Dmax<=77 LeftParotid:Dmean<=0.5",
    ),
)
"""A usual protocol, and two whose last goal is out of reach."""

CLARABEL_STEP = """
import sys
import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.solvers import Step
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import whole_stepper

path, limit, *words = sys.argv[1:]
flags = list(zip(words[::2], words[1::2]))
target, spare = ([v for f, v in flags if f == name] for name in ("--target", "--spare"))
spec = cmp.instances.imrt(path, target, spare=spare).spec()
defaults = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-8)
stepper = whole_stepper(spec, Choice("clarabel", defaults))
clock = Clock.start(float(limit))
status = stepper.solve(Step.elastic(spec, spec.conditions.weight), clock).status
print(f'{{"status": "{status.value}", "seconds": {clock.elapsed}}}')
"""
"""The first step of direct DC with ε = 1, at Clarabel's own tolerances."""
MAKE_PHANTOM = """
import sys
import numpy as np
import cmp_pyomo as cmp

case = cmp.instances.phantom(88_000, 4_000, beams=7, reach=float(sys.argv[2]))
parts = {name: getattr(case.matrix, name) for name in ("data", "indices", "indptr", "shape")}
np.savez(sys.argv[1], **parts, **{f"structure_{k}": v for k, v in case.structures.items()})
print(case.matrix.nnz)
"""


def measured(*arguments):
    """What a Python process prints, as JSON, with its seconds and its peak memory in GB."""
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return json.loads(printed), time.perf_counter() - began, usage.ru_maxrss * unit / 1e9


def planned(label, path, flags):
    plan, seconds, memory = measured("-m", "cmp_pyomo", "imrt", path, *flags, "--json", "-")
    print(
        f"  {label:<14} objective {plan['objective']:9.1f}  target error "
        f"{plan['base_objective']:9.1f}  over {plan['count']:6}  {seconds:6.1f} s  {memory:4.2f} GB"
        f"  {plan['stop_reason']}",
        flush=True,
    )
    return plan, seconds, memory


def references(data, pattern):
    with open(data / "reference.csv", newline="", encoding="utf-8") as file:
        for line in csv.DictReader(file):
            name, *flags = line["command"].split()
            if name == "imrt" and pattern in line["file"]:
                yield data / line["file"], flags, float(line["value"])


def case(path, flags, reference, parts, limit):
    print(f"{path.name} {' '.join(flags)}", flush=True)
    ours = None
    if "plans" in parts:
        plan, ours, _ = planned("auto", path, flags)
        print(f"  {'':<14} {plan['objective'] / reference:.4f} of the reference, {reference:g}")
    if "--goal" in flags:
        return
    if "clarabel" in parts:
        step, _, memory = measured("-c", CLARABEL_STEP, path, limit, *flags)
        ratio = f"; auto takes {ours / step['seconds']:.2f} of that" if ours else ""
        figures = f"{step['status']}, {step['seconds']:.1f} s, {memory:.2f} GB"
        print(f"  Clarabel's step: {figures}{ratio}", flush=True)
    for method in PAPER if "paper" in parts else ():
        planned(method, path, [*flags, "--method", method])


def goals(data, pattern):
    for name, target, texts in GOALS:
        if pattern in name:
            print(f"{name} {texts}", flush=True)
            flags = ["--target", target, *(f"--goal={text}" for text in texts.split())]
            for goal in planned("auto", data / "dose" / name, flags)[0]["goals"]:
                if not goal["met"]:
                    print(f"  {'':<14} {goal['goal']} is missed: {goal['achieved']:.2f}")


def growth():
    print("A phantom of 88,000 voxels and 4,000 beamlets", flush=True)
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for reach in REACHES:
            path = Path(folder) / "phantom.npz"
            nonzeros = measured("-c", MAKE_PHANTOM, path, reach)[0]
            figures = nonzeros, *planned(f"{nonzeros / 1e6:.1f} million", path, PHANTOM.split())[1:]
            first = first or figures
            ratios = (own / base for own, base in zip(figures, first, strict=True))
            print("  {:<14} nonzeros x{:.1f}, time x{:.1f}, memory x{:.1f}".format("", *ratios))


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(PARTS)}; by default all.")
    parser.add_argument("--data", type=Path, required=True, help="The folder of reference.csv.")
    parser.add_argument("--case", default="", help="Only the files with this in their name.")
    parser.add_argument("--peer-limit", type=float, default=900, help="Clarabel's seconds.")
    given = parser.parse_args()
    parts = given.parts or PARTS
    if set(parts) - set(PARTS):
        parser.error(f"choose the parts from {', '.join(PARTS)}")
    if set(parts) - {"goals", "growth"}:
        for path, flags, reference in references(given.data, given.case):
            case(path, flags, reference, parts, given.peer_limit)
    if "goals" in parts:
        goals(given.data, given.case)
    if "growth" in parts:
        growth()


if __name__ == "__main__":
    main()
