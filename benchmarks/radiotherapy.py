"""IMRT plans beside the best known values; on request, beside Clarabel and the paper's methods.

Every run is a process of its own, timed from its start to its answer.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import pages

DEFAULT = ("plans", "goals", "wide")
PARTS = (*DEFAULT, "clarabel", "paper", "growth")
PAPER = ("qp", "one_sided_qp", "direct_dc")
HEADER = ("Case", "Beamlets", "Outcome", "Seconds", "GB")
SOURCES = "reference.csv, and in dose/ the TG-119 phantom and two OpenKBP anatomies"
PHANTOM = (
    "--target PTV=70 --spare SpinalCord=45 --spare LeftParotid=28 --spare RightParotid=28 "
    "--spare Body=70"
)
REACHES = (3.0, 9.5)
"""Of a beamlet, on a phantom of a clinical case's size. The second gives an unthinned case."""
LONG_RUN = 8.0
"""A run of more seconds is repeated with a time limit of half as many."""
GOALS = (
    (
        "tg119_small, four goals, `--conform`",
        "--target OuterTarget=50 --conform",
        "BODY:Dmax<=55 OuterTarget:D95%>=50 OuterTarget:D10%<=55 Core:D10%<=25",
    ),
    (
        "hn_105, six usual goals",
        "--target PTV70=70",
        "PTV70:D95%>=68 SpinalCord:Dmax<=45 Brainstem:D0.03cc<=50 LeftParotid:Dmean<=26 "
        "RightParotid:V30Gy<=50% Unspecified:Dmax<=77",
    ),
    (
        "hn_105, four goals",
        "--target PTV70=70",
        "PTV70:D95%>=68 PTV70:Dmax<=77 Unspecified:Dmax<=77 LeftParotid:Dmean<=0.5",
    ),
)
"""Each label starts with its file's name. The very last goal is out of reach."""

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

case = cmp.instances.phantom(88_000, int(sys.argv[2]), beams=7, reach=float(sys.argv[3]))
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


def line(label, outcome, plan, seconds, memory):
    return label, f"{len(plan['x']):,}", outcome, f"{seconds:.1f}", f"{memory:.1f}"


def case(path, flags, reference, parts, limit):
    def beside_reference(label, more=()):
        run = planned("auto", path, [*flags, *more])
        value = run[0]["objective"]
        return line(label, f"{value:,.1f}; best known {reference:,.0f}", *run), run[1]

    print(f"{path.name} {' '.join(flags)}", flush=True)
    label, ours = path.stem + ", two goals" * ("--goal" in flags), None
    if "plans" in parts:
        figures, ours = beside_reference(label)
        yield figures
        if ours > LONG_RUN:
            half = str(int(ours / 2))
            yield beside_reference(f"{label}, `--time-limit {half}`", ["--time-limit", half])[0]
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
    for label, words, texts in GOALS:
        if pattern in label:
            print(f"{label}: {texts}", flush=True)
            flags = [*words.split(), *(f"--goal={text}" for text in texts.split())]
            run = planned("auto", data / "dose" / f"{label.split(',')[0]}.npz", flags)
            missed = [goal for goal in run[0]["goals"] if not goal["met"]]
            outcome = "; ".join(f"`{g['goal']}` is missed, at {g['achieved']:.2f}" for g in missed)
            yield line(label, outcome or "All met", *run)


def wide():
    print("A phantom of 88,000 voxels and 20,000 beamlets", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "phantom.npz"
        measured("-c", MAKE_PHANTOM, path, 20_000, REACHES[0])
        run = planned("auto", path, PHANTOM.split())
    return line("A phantom of 88,000 voxels", f"{run[0]['objective']:,.1f}", *run)


def growth():
    print("A phantom of 88,000 voxels and 4,000 beamlets", flush=True)
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for reach in REACHES:
            path = Path(folder) / "phantom.npz"
            nonzeros = measured("-c", MAKE_PHANTOM, path, 4000, reach)[0]
            figures = nonzeros, *planned(f"{nonzeros / 1e6:.1f} million", path, PHANTOM.split())[1:]
            first = first or figures
            ratios = (own / base for own, base in zip(figures, first, strict=True))
            print("  {:<14} nonzeros x{:.1f}, time x{:.1f}, memory x{:.1f}".format("", *ratios))


def main():
    parser = pages.parser("radiotherapy", __doc__, SOURCES, needs_data=True)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default the first 3")
    parser.add_argument("--case", default="", help="only the files with this in their name")
    parser.add_argument("--peer-limit", type=float, default=900, help="Clarabel's seconds")
    given = parser.parse_args()
    parts, lines = given.parts or DEFAULT, []
    if set(parts) - set(PARTS):
        parser.error(f"choose the parts from {', '.join(PARTS)}")
    if given.write and (given.case or set(DEFAULT) - set(parts)):
        parser.error("--write needs every case, and the default parts")
    if {"plans", "clarabel", "paper"} & set(parts):
        for path, flags, reference in references(given.data, given.case):
            lines += case(path, flags, reference, parts, given.peer_limit)
    if "goals" in parts:
        lines += goals(given.data, given.case)
    if "wide" in parts:
        lines.append(wide())
    if "growth" in parts:
        growth()
    pages.publish("radiotherapy", pages.markdown(HEADER, lines), given.write, "radiotherapy.md")


if __name__ == "__main__":
    main()
