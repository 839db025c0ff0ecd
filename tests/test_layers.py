"""Imports point one way."""

import ast
import sys

from tests.needs import ROOT

LAYERS = [{"__main__"}, {"cli"}, {"api", "client"}, {"notify", "demo"}, {"pipeline"}, {"backends"}]


def imports(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def depth(package):
    return next((number for number, layer in enumerate(LAYERS) if package in layer), len(LAYERS))


def test_no_part_of_the_service_imports_one_above_it():
    service = ROOT / "service/breakoutd"
    found = [(path, name) for path, name in imports(service) if name.startswith("breakoutd.")]
    own = {path: path.relative_to(service).parts[0].removesuffix(".py") for path, _ in found}
    assert found
    assert [(path.name, name) for path, name in found if depth(name.split(".")[1]) < depth(own[path])] == []


def test_the_library_needs_only_numpy_and_numba():
    used = {name.split(".")[0] for _, name in imports(ROOT / "detectors/edm")}
    assert used - sys.stdlib_module_names - {"llvmlite"} == {"edm", "numba", "numpy"}
    assert "asyncio" not in used
