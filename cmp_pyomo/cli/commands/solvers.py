"""cmp-pyomo solvers"""

import click

_THROUGH_PYOMO = {"cbc": "apt install coinor-cbc", "glpk": "apt install glpk-utils"}


@click.command("solvers")
@click.option("--json", "json_path", metavar="FILE", help="Write the list; - for standard output.")
def command(json_path: str | None) -> None:
    """List the solvers: which are usable here, what they solve, how to get the rest."""
    from cmp_pyomo.io.files import write_text
    from cmp_pyomo.io.result_json import dumps
    from cmp_pyomo.solvers.factory import find, plugins
    from cmp_pyomo.solvers.program import CLASSES

    listed = [
        {
            "name": name,
            "usable": plugin.missing() is None,
            "classes": [kind for kind in CLASSES if kind in plugin.classes],
            "indicators": plugin.takes_indicators,
            "note": plugin.missing() or plugin.limits(),
            "install": _THROUGH_PYOMO.get(name, plugin.install),
        }
        for name, plugin in {**plugins(), **{name: find(name) for name in _THROUGH_PYOMO}}.items()
    ]
    if json_path == "-":
        click.echo(dumps({"solvers": listed}), nl=False)
        return
    if json_path is not None:
        write_text(json_path, dumps({"solvers": listed}))
    for line in listed:
        state = "usable" if line["usable"] else "missing"
        click.echo(f"{line['name']:<10} {state:<8} {' '.join(line['classes'])}")  # type: ignore[arg-type]
        if note := line["note"] if line["usable"] else f"install: {line['install']}":
            click.echo(f"{'':<19} {note}")
    click.echo("\nAny other solver that Pyomo knows works by its name, or as pyomo:NAME.")
