"""`breakoutd`, with a time of day that is off by the seconds in the file `skew`. SIGUSR1 reads that again."""

import signal
import time
from pathlib import Path

true_time_ns, skew = time.time_ns, 0


def step(*_):
    global skew
    skew = round(1e9 * float(Path("skew").read_text()))


if __name__ == "__main__":
    step()
    signal.signal(signal.SIGUSR1, step)
    time.time_ns = lambda: true_time_ns() + skew
    time.time = lambda: time.time_ns() / 1e9

    from breakoutd.cli.main import main

    main()
