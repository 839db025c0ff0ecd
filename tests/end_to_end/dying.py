"""`breakoutd`, but it sends itself SIGKILL when its fifth checkpoint is all but written."""

import itertools
import os
import signal

from breakoutd.cli.main import main
from breakoutd.pipeline import checkpoint

whole, begun = checkpoint.dump, itertools.count(1)


def cut_off(shard, offset):
    *parts, tail = whole(shard, offset)
    fatal = next(begun) == 5
    yield from parts
    if fatal:
        os.kill(os.getpid(), signal.SIGKILL)
    yield tail


checkpoint.dump = cut_off
main()
