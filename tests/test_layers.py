"""Imports point one way."""

import ast

import pytest

from tests.support import ROOT

ORDER = [
    {"_lazy", "core"},
    {"frontends", "kernels"},
    {"models", "io"},
    {"solvers"},
    {"steppers", "parallel"},
    {"reductions", "conflicts"},
    {"engines"},
    {"methods", "l0", "testing"},
    {"report"},
    {"api", "plugins"},
    {"instances"},
    {"reproduce"},
    {"cli", "__main__"},
]
LEVEL = {layer: level for level, layers in enumerate(ORDER) for layer in layers}
MAY_NOT_MEET = [{"models", "io"}]


def sources():
    for folder in ("cmp_pyomo", "models", "solvers", "instances"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            parts = path.relative_to(ROOT).with_suffix("").parts
            layer = parts[1] if folder == "cmp_pyomo" else folder
            if layer != "__init__" and "data" not in parts:
                yield layer, path


def imported_layers(code):
    for node in ast.walk(ast.parse(code)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for package, _, rest in (name.partition(".") for name in names):
            if package == "cmp_pyomo" and rest != "__version__":
                yield rest.split(".")[0]


def wrong_imports(layer, code):
    """The package's front page counts as the top, since it leads everywhere."""
    return {
        other
        for other in imported_layers(code)
        if LEVEL.get(other, len(ORDER)) > LEVEL[layer] or {layer, other} in MAY_NOT_MEET
    }


def test_no_layer_imports_from_above():
    found = {str(path): wrong_imports(layer, path.read_text("utf-8")) for layer, path in sources()}
    assert len(found) > 50
    assert {path: wrong for path, wrong in found.items() if wrong} == {}


@pytest.mark.parametrize(
    "code",
    [
        "import cmp_pyomo.api.problem",
        "def f():\n from cmp_pyomo import Problem",
        "import cmp_pyomo",
    ],
)
def test_a_wrong_import_is_noticed(code):
    assert wrong_imports("solvers", code)
