"""Compiling, and the cache: a kernel never outlives a change to the code that it took in."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edm.kernels import jit
from edm.paper import divisive, head_tail, multi, permutation, scan
from edm.stream import advance

KERNEL = f"from {jit.__name__} import kernel, shared_kernel\n{{}}\n@{{}}\ndef {{}}():\n    return {{}}\n"
RUN = "from edm.first.outer import outer; print(outer(), sum(outer.func.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    """Gives the answer of a kernel that calls a shared one, and whether it came from the cache."""
    files = {
        "first/outer.py": KERNEL.format("from edm.second import middle", "kernel", "outer", "max(middle.middle(), 0)"),
        "second/middle.py": KERNEL.format("from edm.third.inner import inner", "shared_kernel", "middle", "inner()"),
        "third/inner.py": KERNEL.format("", "kernel", "inner", 1),
        "__init__.py": "",
    }
    shutil.copytree(Path(jit.__file__).parent, tmp_path / "edm/kernels", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in files.items():
        (tmp_path / "edm" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "edm" / name).write_text(text)

    def run(before="", cache=""):
        command, environment = [sys.executable, "-Bc", f"{before}\n{RUN}"], os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


@pytest.mark.parametrize("own_cache_folder", [False, True])
def test_a_change_two_folders_away_recompiles(run, tmp_path, own_cache_folder):
    cache = tmp_path / "kernels" if own_cache_folder else ""
    assert run(cache=cache) == ["1", "0"]
    assert run(cache=cache) == ["1", "1"]
    (tmp_path / "edm/third/inner.py").write_text(KERNEL.format("", "kernel", "inner", 2))
    assert run(cache=cache) == ["2", "0"]
    assert (tmp_path / "kernels").exists() == own_cache_folder


def test_a_cached_caller_finds_a_shared_kernel_that_was_compiled_again(run, tmp_path):
    run()
    shutil.rmtree(tmp_path / "edm/second/__pycache__")
    assert run("import numba; numba.njit(lambda: 0)()") == ["1", "1"]  # That gives later symbols other numbers.


def test_a_kill_between_a_new_index_and_its_code_leaves_no_old_code(run, tmp_path):
    run()
    (tmp_path / "edm/third/inner.py").write_text(KERNEL.format("", "kernel", "inner", 2))
    with pytest.raises(subprocess.CalledProcessError):
        run("import os; from numba.core import caching; caching.IndexDataCacheFile._save_data = lambda *_: os._exit(9)")
    assert run() == ["2", "0"]


def test_the_library_runs_where_a_user_has_turned_numba_off():
    program = "import edm; found = edm.find_split([i * 7 % 5 + 9 * (i >= 60) for i in range(90)], permutations=19)"
    program += "; print(found.index, found.statistic, found.p_value)"
    plain, compiled = (
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": off}, text=True)
        for off in "10"
    )
    assert plain == compiled and plain.startswith("60 ")


def test_kernels_that_can_take_long_free_the_gil():
    long = advance.advance, permutation.first_hit, scan.search, head_tail.reaches, divisive.scan, multi.last_splits
    assert all(each.func.targetoptions["nogil"] for each in long)


def test_compiling_leaves_the_process_as_it_was(run):
    check = "import gc, numba; from edm.first.outer import outer; was = gc.get_threshold(); outer()"
    assert run(f"{check}; print(gc.get_threshold() == was, numba.njit(lambda: max([3, 4]))())")[:2] == ["True", "4"]
