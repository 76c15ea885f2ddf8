"""Where things are, and what to do when one is missing."""

import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

from cmp_pyomo.solvers.factory import find

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("CMP_PYOMO_DATA", ROOT.parent / "shared" / "data"))


def skip_or_fail(reason):
    """.ci/run installs everything, so there nothing may be skipped."""
    if os.environ.get("CMP_PYOMO_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


def library(name):
    """One of the modelling libraries that the package reads, and does not depend on."""
    if find_spec(name) is None:
        skip_or_fail(f"{name} is not installed")
    return import_module(name)


def need(*solvers):
    for name in solvers:
        if reason := find(name).missing():
            skip_or_fail(f"{name}: {reason}")
