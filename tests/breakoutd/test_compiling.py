import os
import subprocess
import sys
import time
from pathlib import Path

import numba
import psutil
import pytest

from breakoutd.runtime.compiling import sharing_compilation
from tests.needs import ROOT
from tests.waiting import until


def leave_a_mark():
    Path(os.environ["MARK"]).write_text(str(os.getpid()))


def outstay():
    time.sleep(600)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_second_process_helps_from_the_first_compilation_until_the_work_is_over(monkeypatch, tmp_path, cores):
    mark, others = tmp_path / "mark", set(psutil.Process().children())
    monkeypatch.setenv("MARK", str(mark))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    with sharing_compilation(*(f"tests.breakoutd.test_compiling:{name}" for name in ("leave_a_mark", "outstay"))):
        assert set(psutil.Process().children()) <= others
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
        started = set(psutil.Process().children()) - others
        assert len(started) == cores - 1
        for process in started:
            until(lambda pid=process.pid: mark.exists() and mark.read_text() == str(pid), "its first step")
    assert not any(process.is_running() for process in started)


def test_nothing_compiles_after_compile_pipeline():
    script = """
import numpy as np
from numba.core.dispatcher import Dispatcher
from breakoutd.offline.replay import replay
from breakoutd.runtime import demo
from breakoutd.runtime.kernels import compile_pipeline
from tests.stored.test_merged_series import SECOND, START, Settings, fed, records
from breakoutd.pipeline.shard import Quota, Shard

def refuse(self, signature):
    raise SystemExit(f"{self.py_func.__name__}{signature} was not ready")
usual, Dispatcher.compile = Dispatcher.compile, refuse
Shard(Settings(), Quota(1000))  # As the event loop does while kernels compile.
Dispatcher.compile = usual
compile_pipeline()
Dispatcher.compile = refuse
assert replay(demo.samples(START * SECOND, None, START * SECOND, np.random.default_rng(1)), Settings()).events
shard = Shard(Settings(), Quota(1000))
for record in records():
    fed(shard, record)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
