"""The package's shape: layers, cycles and names."""

import ast
import graphlib
import re
from pathlib import Path

import jaxcensor as jc
from jaxcensor.families.catalogue import STRUCTURES

ROOT = Path(jc.__file__).parent
LAYERS = [
    {"errors", "methods"},
    {"numerics", "display", "user_code"},
    {"algebra"},
    {"families", "plans", "data", "reading", "datasets"},
    {"model", "simulation"},
    {"mle", "bayes", "exact", "nonparametric"},
    {"study", "design"},
    {"cli", "plots", "report", "__main__"},
]


def _nodes(node, with_types):
    yield node
    if with_types or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from _nodes(child, with_types)


def _imports(with_types):
    """Return the package's own modules that each module imports, inside functions too."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.rglob("*.py")
    }
    del files["__init__"]
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in _nodes(ast.parse(path.read_text(encoding="utf-8")), with_types):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                targets = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                targets = [a.name for a in node.names] if isinstance(node, ast.Import) else []
            for target in (t.partition(".")[2] for t in targets if t.startswith("jaxcensor.")):
                graph[name].add(target if target in files else target.rpartition(".")[0] or "cli")
    return graph


def test_imports_point_down_the_layers_without_cycles():
    layer = {package: i for i, packages in enumerate(LAYERS) for package in packages}
    upward = [
        (module, target)
        for module, targets in _imports(with_types=True).items()
        for target in targets
        if layer[target.split(".")[0]] > layer[module.split(".")[0]]
    ]
    assert not upward
    graphlib.TopologicalSorter(_imports(with_types=False)).prepare()


def test_data_plans_and_reading_form_no_cycle_even_in_annotations():
    graph = {
        module: targets
        for module, targets in _imports(with_types=True).items()
        if module.split(".")[0] in ("data", "plans", "reading", "datasets")
    }
    graphlib.TopologicalSorter(graph).prepare()
    of_plans = {x.split(".")[0] for m in graph if m.startswith("plans") for x in graph[m]}
    assert not of_plans & {"data", "reading"}


def test_no_methods_code_names_a_structure():
    words = {*STRUCTURES, "cured", "dead", "share", "least_spread"}
    pattern = re.compile(rf"\.?({'|'.join(words)})(\(.*)?")
    methods = "mle", "bayes", "exact", "methods", "design", "simulation", "study", "model"
    for module, targets in _imports(with_types=True).items():
        if module.split(".")[0] not in methods:
            continue
        allowed = {"families.structures.causes"} if module == "model.causes" else set()
        assert {x for x in targets if x.startswith("families.structures")} <= allowed, module
        path = ROOT.joinpath(*module.split("."))
        path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert not pattern.fullmatch(node.value), f"{module}:{node.lineno}"
            if isinstance(node, ast.Attribute) and ast.unparse(node.value).endswith("families"):
                assert node.attr not in words, f"{module}:{node.lineno}"
