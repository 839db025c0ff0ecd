"""Threads for the samples' way in. Queries can fill asyncio's default pool, and must not hold up a push."""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")


def cores() -> int:
    """That this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Lane:
    """With one thread, work ends in the order in which it came."""

    def __init__(self, name: str, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix=name)

    async def run(self, work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._pool, work, *arguments)


DECODING = Lane("decode", 4)
"""For the router, the decoder of pushes, and bodies to decompress."""
ROUTING = Lane("route", 1)
"""Pushes reach the log in the order of their stamps."""
