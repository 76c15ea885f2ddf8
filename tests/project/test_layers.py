"""Imports point one way, between the layers and among all the modules."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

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


def modules():
    """The code of each module by its name. A package's own is under `package.__init__`."""
    for folder in ("cmp_pyomo", "models", "solvers", "instances", "benchmarks"):
        outer = ("cmp_pyomo",) if folder in ("models", "solvers", "instances") else ()
        for path in sorted((ROOT / folder).rglob("*.py")):
            parts = (*outer, *path.relative_to(ROOT).with_suffix("").parts)
            yield ".".join(parts), path.read_text("utf-8")


def imported_modules(name, code, known):
    """Wherever the import stands: at the top, in a function, or behind TYPE_CHECKING."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            for alias in node.names:
                yield f"{home}.{alias.name}" if f"{home}.{alias.name}" in known else home
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from (text.value for text in node.args if isinstance(text, ast.Constant))


def circle_among(code_by_name):
    """The modules of one circle, if there is any. A lazy front page leads nowhere."""
    known = {name.removesuffix(".__init__") for name in code_by_name}
    graph = {
        name.removesuffix(".__init__"): set(imported_modules(name, code, known))
        for name, code in code_by_name.items()
        if not (name.endswith(".__init__") and "lazy_exports(" in code)
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def test_no_modules_import_each_other_in_a_circle():
    found = dict(modules())
    assert len(found) > 200
    assert circle_among(found) == set()


@pytest.mark.parametrize(
    "back",
    [
        "import p.a",
        "from p import a",
        "from .a import A",
        "def f():\n from p.a import A",
        "if TYPE_CHECKING:\n from p.a import A",
        "importlib.import_module('p.a')",
    ],
)
def test_a_circle_is_noticed(back):
    chain = {"p.a": "from p.b import B", "p.b.__init__": "import p.c"}
    assert circle_among({**chain, "p.c": "import numpy"}) == set()
    assert circle_among({**chain, "p.c": back}) == {"p.a", "p.b", "p.c"}
