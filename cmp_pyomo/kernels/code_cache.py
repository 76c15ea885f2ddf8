"""Where compiled code is kept between runs: outside the install, which may be read-only."""

import getpass
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_NAME = "cmp-pyomo-kernels"


@cache
def cache_root() -> Path | None:
    """The first of the usual places that can be written to and is the user's own."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What is read from here is run, so nobody else may have put it there.
            is_own = not hasattr(os, "getuid") or place.lstat().st_uid == os.getuid()
            if is_own and os.access(place, os.W_OK):
                return place
    return None


@cache
def folder_for(package: Path) -> Path | None:
    """The folder for the code of one package, as its sources now stand.

    Numba notices a change only in a function's own file, and not in the files of what it calls.
    So a change anywhere in the package gives a new folder.
    """
    root, numba = cache_root(), importlib.util.find_spec("numba")
    if root is None or numba is None or numba.origin is None:
        return None
    sources = [*sorted(package.glob("*.py")), Path(numba.origin)]
    stamps = [(path.name, path.stat().st_mtime_ns, path.stat().st_size) for path in sources]
    return root / f"{package.name}-{_digest(package, numba.origin, sys.version)}" / _digest(stamps)


def remove_older(folder: Path) -> None:
    """Delete the code that was compiled from earlier states of the same sources."""
    for other in folder.parent.iterdir():
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)


def _places() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]).absolute() / _NAME
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / _NAME
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        yield Path(tempfile.gettempdir()) / f"{_NAME}-{user}"


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]
