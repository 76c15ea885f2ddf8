"""Keeping a solver's chatter off standard output, where it would spoil a user's JSON."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any


def muted(needed: bool) -> AbstractContextManager[Any]:
    """Swallows what compiled code prints, too. It loads Pyomo only if `needed`."""
    if not needed:
        return nullcontext()
    from pyomo.common.tee import capture_output

    capturing: AbstractContextManager[Any] = capture_output(capture_fd=True)
    return capturing
