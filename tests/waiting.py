"""Waiting on conditions, and ports to wait at."""

import asyncio
import inspect
import itertools
import os
import socket
import time

# Below the range that the system hands to outgoing connections, so that a port stays free across a restart.
_ports = itertools.count(os.getpid() * 211)


def free_port():
    for number in itertools.islice(_ports, 2000):
        port = 10_000 + number % 22_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise RuntimeError("no free port")


def port_is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def until(condition, what, seconds=60):
    """Return the first true result of `condition`. `what` names it, or is a function that does."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds} s for {what() if callable(what) else what}")
        time.sleep(0.05)
    return result


async def eventually(condition, what, seconds=60):
    """`until` for a test that runs an event loop. `condition` may be a coroutine function."""
    deadline = time.monotonic() + seconds
    while True:
        result = condition()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds} s for {what() if callable(what) else what}")
        await asyncio.sleep(0.02)
