"""`breakoutd serve`, with a time of day that is off by the seconds in the file `skew`. SIGUSR1 reads that again.

Importing this loads the program and its kernels, which is most of a start. It runs nothing of the service.
"""

import importlib
import os
import signal
import sys
import time
from pathlib import Path

import breakoutd.runtime.server  # noqa: F401
from breakoutd import steady_clock
from breakoutd.cli.main import main
from breakoutd.runtime.kernels import compile_pipeline

compile_pipeline()


def serve(folder, port, variables):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    log = os.open("service.log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(log, 1)
    os.dup2(log, 2)
    true_time_ns, skew = time.time_ns, 0

    def step(*_):
        nonlocal skew
        skew = round(1e9 * float(Path("skew").read_text()))

    step()
    signal.signal(signal.SIGUSR1, step)
    time.time_ns = lambda: true_time_ns() + skew
    time.time = lambda: time.time_ns() / 1e9
    importlib.reload(steady_clock)  # A new process has a clock of its own, set by its time of day.
    sys.argv = ["breakoutd", "serve", "--port", str(port)]
    main()
