"""Warnings and errors on standard error, and lists on standard output."""

from typing import Any

import click

from cmp_pyomo.io.files import write_text
from cmp_pyomo.report.printable import printable


def complain(kind: str, message: Any) -> None:
    """A message on standard error. It may quote a user's names, which must stay text."""
    click.echo(f"{kind}: " + "\n".join(map(printable, str(message).split("\n"))), err=True)


def show_listing(document: Any, text: str, json_path: str | None) -> None:
    """`text`, unless --json takes standard output for the `document`."""
    from cmp_pyomo.io.result_json import dumps

    if json_path == "-":
        click.echo(dumps(document), nl=False)
        return
    if json_path is not None:
        write_text(json_path, dumps(document))
    click.echo(text)
