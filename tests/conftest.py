"""Fixtures for the whole suite."""

import json
import signal
from dataclasses import dataclass

import pytest

from cmp_pyomo.cli.main import main
from tests.support import SHARED, skip_or_fail


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A shell's background job starts with Ctrl-C ignored, and some tests press it."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public instances beside the checkout."""
    if not SHARED.is_dir():
        skip_or_fail(f"the public instances are not at {SHARED}")
    return SHARED


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code, *capsys.readouterr())

    return run
