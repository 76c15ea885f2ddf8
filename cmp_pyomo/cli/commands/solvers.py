"""cmp-pyomo solvers"""

from typing import Any

import click

from cmp_pyomo.cli.messages import show_listing

_THROUGH_PYOMO = {"cbc": "apt install coinor-cbc", "glpk": "apt install glpk-utils"}


@click.command("solvers")
@click.option("--json", "json_path", metavar="FILE", help="Write the list; - for standard output.")
def command(json_path: str | None) -> None:
    """List the solvers: which are usable here, what they solve, how to get the rest."""
    from cmp_pyomo.solvers.factory import find, plugins
    from cmp_pyomo.solvers.program import CLASSES

    listed: list[dict[str, Any]] = [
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
    lines = []
    for own in listed:
        state = "usable" if own["usable"] else "missing"
        lines.append(f"{own['name']:<10} {state:<8} {' '.join(own['classes'])}")
        if note := own["note"] if own["usable"] else f"install: {own['install']}":
            lines.append(f"{'':<19} {note}")
    lines.append("\nAny other solver that Pyomo knows works by its name, or as pyomo:NAME.")
    show_listing({"solvers": listed}, "\n".join(lines), json_path)
