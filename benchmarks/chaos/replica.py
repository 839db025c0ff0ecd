"""Replicas that start in a moment: each is forked from a process that has only loaded the program."""

import importlib
import multiprocessing
import os
import signal

from tests.process import Replica, environment

PROGRAM = "benchmarks.chaos.skewed"
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload([PROGRAM])


class ForkedReplica(Replica):
    skew = 0

    def launch(self, program=None):
        (self.folder / "skew").write_text(str(self.skew))
        (self.folder / "service.log").touch()
        self.process = _Process(target=_serve, args=(self.folder, self.port, environment(self.settings)))
        self.process.start()

    def step_clock(self, skew):
        """It stays off by so many seconds until its next step, also across restarts."""
        self.skew = skew
        (self.folder / "skew").write_text(str(skew))
        self.process.send_signal(signal.SIGUSR1)


def _serve(*arguments):
    importlib.import_module(PROGRAM).serve(*arguments)


class _Process(FORKS.Process):
    """What `Replica` uses of `subprocess.Popen`."""

    def poll(self):
        return self.exitcode

    def send_signal(self, number):
        if self.exitcode is None:
            os.kill(self.pid, number)

    def wait(self, seconds):
        self.join(seconds)
        return self.exitcode
