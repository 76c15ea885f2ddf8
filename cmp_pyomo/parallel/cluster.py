"""A connection to a Dask cluster, by its scheduler's address."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cmp_pyomo.core.errors import InputError

_PATIENCE = 10
"""Seconds to wait for the scheduler."""


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client that serves as an `executor`, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask. Install it: pip install distributed.") from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        yield client
