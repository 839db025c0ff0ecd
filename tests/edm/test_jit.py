"""A cached kernel never outlives a change to the code that it took in."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edm.kernels import jit, linking

KERNEL = f"from {jit.__name__} import kernel\n{{}}\n@kernel\ndef {{}}():\n    return {{}}\n"
RUN = "from edm.first.outer import outer; print(outer(), sum(outer.func.stats.cache_hits.values()))"


@pytest.mark.parametrize("own_cache_folder", [False, True])
def test_a_change_two_folders_away_recompiles(tmp_path, own_cache_folder):
    copy = tmp_path / Path(jit.__file__).relative_to(jit.ROOT)
    files = {
        "first/outer.py": KERNEL.format("from edm.second import middle", "outer", "middle.middle()"),
        "second/middle.py": KERNEL.format("from edm.third.inner import VALUE", "middle", "VALUE"),
        "third/inner.py": "VALUE = 1\n",
        "__init__.py": "",
    }
    for name, text in files.items():
        (tmp_path / "edm" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "edm" / name).write_text(text)
    copy.parent.mkdir(exist_ok=True)
    shutil.copy(jit.__file__, copy)
    shutil.copy(linking.__file__, copy.parent)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels") if own_cache_folder else ""}

    def run():
        return subprocess.check_output([sys.executable, "-Bc", RUN], cwd=tmp_path, env=environment, text=True).split()

    assert run() == ["1", "0"]
    assert run() == ["1", "1"]
    (tmp_path / "edm/third/inner.py").write_text("VALUE = 2\n")
    assert run() == ["2", "0"]
    assert (tmp_path / "kernels").exists() == own_cache_folder
