"""Warnings and errors on standard error."""

from typing import Any

import click

from cmp_pyomo.report.printable import printable


def complain(kind: str, message: Any) -> None:
    """A message on standard error. It may quote a user's names, which must stay text."""
    click.echo(f"{kind}: " + "\n".join(map(printable, str(message).split("\n"))), err=True)
