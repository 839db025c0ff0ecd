"""import-linter holds the layers, but it cannot forbid every outside package save two."""

import sys

import grimp


def test_the_library_needs_only_numpy_and_numba():
    graph = grimp.build_graph("edm", include_external_packages=True, cache_dir=None)
    used = {name.split(".")[0] for name in graph.modules}
    assert used - sys.stdlib_module_names - {"llvmlite"} == {"edm", "numba", "numpy"}
    assert "asyncio" not in used
