"""The package's imports run one way, late ones included, and every folder ships."""

import ast
import graphlib
import tomllib
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parent.parent
# A floor may import only those before it, and `files` only up to `model`.
FLOORS = [
    *("classes", "errors", "numerics", "model", "files", "follower", "search"),
    *("methods", "regularity", "runs", "report", "commands"),
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "bilevel_cli").rglob("*.py")
}


def executed(node):
    """The nodes under one, but for those that only a type checker reads."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from executed(child)


def imports(module):
    path = SOURCES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in executed(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            origin = resolve_name("." * node.level + (node.module or ""), package)
            for name in node.names:
                yield each if (each := f"{origin}.{name.name}") in SOURCES else origin


# The top module holds the version, and the public functions that call down into every floor.
IMPORTS = {
    module: set(imports(module)) - {"bilevel_cli"}
    for module in SOURCES
    if module not in ("bilevel_cli", "bilevel_cli.__main__")
}


def test_no_import_climbs():
    def floor(module):
        return FLOORS.index(module.split(".")[1])

    climbing = [(a, b) for a, used in IMPORTS.items() for b in used if floor(b) > floor(a)]
    assert climbing == []


def test_no_files_import_each_other():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    packages = {module for module, path in SOURCES.items() if path.name == "__init__.py"}
    assert set(listed) == packages | {"bilevel_cli.formats", "bilevel_cli.problems"}
    assert {path.parent for path in SOURCES.values()} == {SOURCES[each].parent for each in packages}
