"""An `inlined` kernel has no entry point for Python, and calling it from there would crash the interpreter."""

import ast

COMPILED = {"kernel", "leaf", "inlined", "finite_leaf"}


def test_only_compiled_code_names_an_inlined_kernel(repository):
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in (repository / "pipeline").rglob("*.py")}
    functions = [
        (path, node) for path, tree in trees.items() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)
    ]

    def decorators(function):
        return {each.id for each in function.decorator_list if isinstance(each, ast.Name)}

    inlined = {(path.stem, node.name) for path, node in functions if "inlined" in decorators(node)}
    assert inlined
    for path, function in functions:
        if not decorators(function) & COMPILED:
            imports = [node for node in ast.walk(trees[path]) if isinstance(node, ast.ImportFrom)]
            homes = {alias.name: node.module.split(".")[-1] for node in imports for alias in node.names}
            names = {node.id for node in ast.walk(function) if isinstance(node, ast.Name)}
            assert not {(homes.get(name, path.stem), name) for name in names} & inlined, f"{path.name}: {function.name}"
