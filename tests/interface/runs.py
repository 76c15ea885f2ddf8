"""Small command lines that between them write every kind of JSON document."""

import io
import json
import shlex
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import cmp_pyomo as cmp
from cmp_pyomo.cli.main import main

STORED = Path(__file__).parent / "stored"
RUNS = {
    "solve": "solve {examples}/workshop.py {examples}/workshop.dat --soft order --penalty 200",
    "frontier": "solve {examples}/workshop.py {examples}/workshop.dat --soft order --frontier",
    "repair": "repair {examples}/planning.lp --hard hours_north --explain --alternatives 1",
    "infeasible": "repair {examples}/planning.lp --soft timber",
    "portfolio": "portfolio {examples}/prices.csv --prices --floor=-0.02 --at-most 1 "
    "--to 2022-06 --holdout 20%",
    "imrt": "imrt {case} --target PTV=70 --spare SpinalCord=45 --goal Body:Dmax<=90",
    "proton": "proton {case} --target PTV=60 --spare SpinalCord=20 --at-most 3",
    "dispatch": "dispatch {examples}/grid.m --at-most 2",
    "regress": "regress {examples}/prices.csv --response Gold --at-most 2",
    "adjust": "repair {examples}/workshop.py {examples}/workshop.dat --adjust available",
    "holdout": "solve {examples}/workshop.py {examples}/workshop.dat --soft order --at-most 1 "
    "--holdout 1",
    "variance": "portfolio {examples}/prices.csv --prices --minimise variance --max-assets 2",
}
"""Each writes results, and has a file of its name in STORED, from the version that added it."""
UNSTORED = {
    "pareto": "proton {case} --target PTV=60 --spare SpinalCord=20 --at-most 1 --pareto",
    "structures": "imrt {case} --list",
    "solvers": "solvers",
    "conflict": "conflict {examples}/planning.lp",
}


def arguments(line):
    places = {
        "examples": cmp.instances.example("planning.lp").parent,
        "case": STORED / "0.1.0" / "case.npz",
    }
    return [word.format(**places) for word in shlex.split(line)]


def document(line):
    """What the command line prints with `--json -`."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), suppress(SystemExit):
        main([*arguments(line), "--json", "-"])
    assert out.getvalue(), f"`cmp-pyomo {line}` no longer runs: {err.getvalue()}"
    return json.loads(out.getvalue())
