"""Where things are, and what to do when one is missing."""

import os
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


def need(*solvers):
    for name in solvers:
        if reason := find(name).missing():
            skip_or_fail(f"{name}: {reason}")
