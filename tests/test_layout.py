"""Imports run one way, between the packages and inside the model."""

import ast

import pytest

PACKAGES = [
    "exceptions arrays", "silences", "config schema summary", "inputs", "wording", "model", "tables", "store", "batch",
    "views", "jobs",
    "result impact_result simulation", "api", "commands", "cli", "__main__",
]  # fmt: skip
MODEL = [
    "numerics stages", "noise", "terms", "marginal", "search", "draws", "pilot", "fit", "summaries", "forecast",
    "results", "analysis redraw precompile",
]  # fmt: skip


def imports(root):
    """Each pair of an importing and an imported module, as paths below the package."""
    for path in root.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("knotwise."):
                yield path.relative_to(root).with_suffix("").parts, tuple(node.module.split(".")[1:])


@pytest.fixture(scope="module")
def package(repository):
    return repository / "pipeline" / "knotwise"


@pytest.mark.parametrize(("prefix", "order"), [((), PACKAGES), (("model",), MODEL)])
def test_each_layer_imports_only_from_those_before_it(package, prefix, order):
    rank = {name: i for i, layer in enumerate(order) for name in layer.split()} | {"__init__": len(order)}
    depth = len(prefix)
    pairs = [(a, b) for a, b in imports(package) if a[:depth] == b[:depth] == prefix]
    assert pairs
    assert [(a, b) for a, b in pairs if rank[a[depth]] < rank[b[depth]]] == []


def test_the_model_knows_no_input_and_the_tables_no_model(package):
    assert not {(a[0], b[0]) for a, b in imports(package)} & {("model", "inputs"), ("tables", "model")}


def test_no_folder_is_crowded(package):
    folders = [path.parent for path in package.rglob("__init__.py")]
    assert [folder.name for folder in folders if len(list(folder.glob("[!_]*.py"))) > 15] == []
