"""How a Numba kernel is compiled, cached and waited for. Each run is a process of its own."""

import os
import subprocess
import sys
import textwrap

import pytest

KERNEL = """
import os, time
from pathlib import Path
from cmp_pyomo.kernels.compiled import jit
from toy.part import part

@jit()
def answer(x):
    return part(x) + 1

def warm_up():
    while Path(os.environ["HOLD"]).exists():
        time.sleep(0.01)
    answer(1)
"""
PART = "from cmp_pyomo.kernels.compiled import jit\n@jit()\ndef part(x):\n    return {} * x\n"
OPENING = """
import sys
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.kernels.compiled import Kernel
kernel = Kernel("toy.loops")
"""


@pytest.fixture
def run(tmp_path):
    """Run code beside a toy kernel, for a user whose home cannot be written to."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "loops.py").write_text(KERNEL)
    (tmp_path / "toy" / "part.py").write_text(PART.format(2))
    (tmp_path / "home").write_text("a file, in which no folder can be made")
    env = {k: v for k, v in os.environ.items() if "CACHE_" not in k and k != "LOCALAPPDATA"}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "HOLD": str(tmp_path / "hold")}

    def run(code):
        command = [sys.executable, "-c", OPENING + textwrap.dedent(code)]
        done = subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120, check=False
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_a_timed_run_leaves_the_compiler_working_for_the_next(run, tmp_path):
    (tmp_path / "hold").touch()
    try:
        first = run("""
            print(kernel.load(Clock.start(60)), kernel.is_compiling, "numba" in sys.modules)
        """)
    finally:
        (tmp_path / "hold").unlink()
    assert (first.stdout.split(), first.stderr) == (["None", "True", "False"], "")
    second = run("""
        answer = kernel.load(Clock.start(100), patience=100).answer
        print(answer(20), sum(answer.stats.cache_hits.values()))
    """)
    assert (second.stdout.split(), second.stderr) == (["41", "1"], "")
    assert not list((tmp_path / "toy").rglob("*.nbi"))


def test_a_run_with_no_limit_waits_says_why_and_sees_a_change_in_what_is_called(run, tmp_path):
    first = run("print(kernel.module.answer(20))")
    assert first.stdout.split() == ["41"]
    assert "Compiling toy.loops" in first.stderr
    (tmp_path / "toy" / "part.py").write_text(PART.format(30))
    assert run("print(kernel.module.answer(20))").stdout.split() == ["601"]
    assert len(list(tmp_path.rglob("*.ready"))) == 1


def test_with_no_other_process_only_a_run_with_no_limit_compiles(run):
    done = run("""
        sys.executable = "no such program"
        print(kernel.load(Clock.start(60), patience=60), kernel.load(Clock()).answer(1))
    """)
    assert done.stdout.split() == ["None", "3"]
