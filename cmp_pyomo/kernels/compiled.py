"""The one way to get a Numba kernel. Importing this module does not load Numba.

A kernel is a module whose functions are decorated with `jit`, and whose `warm_up()` calls each
entry point once, on tiny arrays of the very types that it will be given. Whatever it calls lies
in the same package. Nothing imports it; its user writes

    WALK = Kernel("cmp_pyomo.kernels.walk.loops")

and calls `WALK.load(clock)`. An engine returns `Fit(..., kernel=WALK)` instead, gets no turn until
the kernel is ready, and then uses `WALK.module`. `suits` refuses a problem too small to repay it.

The compiler runs in a process of its own, so it holds neither the interpreter lock nor the exit.
It finishes even if the run ends first, and leaves the code on disk for every later run.
"""

import importlib
import importlib.util
import logging
import os
import platform
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.kernels.code_cache import folder_for, remove_older

log = logging.getLogger(__name__)

REORDER = frozenset({"nsz", "contract", "reassoc", "arcp"})
"""The fast-math flags that let sums be vectorised. Unlike the full set, they respect infinity."""
OUTER: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
"""Options for a function that makes no array. It counts no references, and compiles sooner."""
INNER: dict[str, Any] = {**OUTER, "no_cpython_wrapper": True}
"""The same, for one that only other compiled functions call."""
POLL = 0.02
"""Seconds between two looks at the compiler."""
_LOADING = 0.5
"""About the seconds that Numba takes to import and to read compiled code."""


def jit(fastmath: Iterable[str] = (), **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached, without the interpreter lock, and dividing by zero as NumPy does."""
    import numba

    def decorate(function: Callable[..., Any]) -> Any:
        njit: Any = numba.njit
        config: Any = numba.config
        folder = folder_for(Path(function.__code__.co_filename).parent)
        chosen = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath), **options}
        # Numba reads this setting when it decorates. The user's own functions keep theirs.
        users, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            return njit(cache=folder is not None, **chosen)(function)
        except RuntimeError:  # The folder has become unwritable.
            return njit(**chosen)(function)
        finally:
            config.CACHE_DIR = users

    return decorate


class Kernel:
    """A module of compiled functions, by its name."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._module: Any = None
        self._compiler: threading.Thread | None = None

    def __repr__(self) -> str:
        return f"Kernel({self.name!r})"

    @property
    def is_loaded(self) -> bool:
        return self._module is not None

    @property
    def is_compiling(self) -> bool:
        return self._compiler is not None and self._compiler.is_alive()

    @property
    def module(self) -> Any:
        """The module, however long that takes. After a `load` that gave it, this is instant."""
        return self._module or self.load(Clock())

    def load(self, clock: Clock, patience: float = 0.0) -> Any:
        """The module, or None if the caller must do without it for now. It is cheap to ask again.

        Under a time limit it starts the compiler, and waits `patience` seconds at most. With none
        it waits to the end, so that a seed gives one answer; only Ctrl-C makes it return None.
        """
        if self._module is not None:
            return self._module
        if not self._is_cached():
            self._compile(clock.share(at_most=patience) if clock.is_timed else clock)
        if clock.out_of_time:
            return None
        if clock.is_timed and not (self._is_cached() and clock.seconds_left + patience > _LOADING):
            return None
        self._module = _warmed_up(self.name)  # If the other process failed, this compiles.
        return self._module

    @cached_property
    def _marker(self) -> Path | None:
        """A file that says that the code is complete. Hosts that share a disk differ in CPU."""
        found = importlib.util.find_spec(self.name)
        folder = folder_for(Path(found.origin).parent) if found and found.origin else None
        return folder and folder / f"{self.name}.{platform.node()}.ready"

    def _is_cached(self) -> bool:
        return self._marker is not None and self._marker.exists()

    def _compile(self, waiting: Clock) -> None:
        if self._compiler is None and self._marker is not None:
            with suppress(OSError):
                self._start_compiler()
        if not (waiting.is_timed or waiting.out_of_time):
            log.warning(
                "Compiling %s for this machine. That takes some seconds, and is done once. "
                "A run with a time limit would not wait for it.",
                self.name,
            )
        while self.is_compiling and not waiting.out_of_time:
            time.sleep(POLL)

    def _start_compiler(self) -> None:
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        # It shares no pipe and no Ctrl-C with this process, which it may outlive.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self.name, str(self._marker)],
            env={**os.environ, "PYTHONPATH": paths},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._compiler = threading.Thread(target=process.wait, daemon=True)
        self._compiler.start()


def _warmed_up(name: str) -> Any:
    module = importlib.import_module(name)
    module.warm_up()
    return module


def _compile_to_disk(name: str, marker: Path) -> None:
    """The compiler's process. Where several start at once, one compiles and the others wait."""
    marker.parent.mkdir(parents=True, exist_ok=True)
    with marker.with_suffix(".lock").open("w") as lock:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        if not marker.exists():
            _warmed_up(name)
            marker.touch()
            remove_older(marker.parent)


if __name__ == "__main__":
    _compile_to_disk(sys.argv[1], Path(sys.argv[2]))
