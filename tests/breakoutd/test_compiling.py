import os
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
