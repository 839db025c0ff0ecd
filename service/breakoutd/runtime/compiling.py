"""What a process does when it finds kernels missing from the cache."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from numba.core import event

from breakoutd.threads import cores

DECISIONS = "edm.stream.decide.warm_up:compile_decisions"


@contextmanager
def on_first_compilation(action: Callable[[], object]) -> Iterator[None]:
    """Loading a kernel from the cache is no compilation."""
    actions = [action]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if actions:
                actions.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def sharing_compilation(*steps: str) -> Iterator[None]:
    """A second process calls these functions, each "module:name", and leaves their kernels in the cache.

    Nothing waits for it. Whatever it has not done by the time that it is needed, this process does.
    """
    program = "import pkgutil, sys\nfor step in sys.argv[1:]: pkgutil.resolve_name(step)()"

    def start() -> None:
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            other = subprocess.Popen([sys.executable, "-Pc", program, *steps], stdin=quiet, stdout=quiet, stderr=quiet)
            stack.callback(stack.enter_context(other).kill)

    with ExitStack() as stack, on_first_compilation(start if cores() > 1 else lambda: None):
        yield
