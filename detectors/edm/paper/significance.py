"""The permutation test on every core. A trial depends only on the seed and its number, never on its thread."""

import os
import secrets
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple, Self

from edm.inputs import up_to, whole

Trials = Callable[[int, int], int]
"""Given a range of trial numbers, the first whose permutation reaches the observed statistic, or else its end."""

# Threads take trials in batches. Small ones waste little when the test stops early; large ones cost less each.
FIRST_BATCH, LARGEST_BATCH = 2, 16
# Ctrl-C waits for a kernel to return.
LONGEST_CALL = 256
# On fewer values than this, starting threads takes longer than the trials.
FEW_VALUES = 400
MAX_THREADS = 256


class PermutationTest(NamedTuple):
    permutations: int
    level: float
    seed: int
    threads: int

    @classmethod
    def checked(cls, count: int, permutations: int, level: float, seed: int | None, threads: int | None) -> Self:
        """A test of `count` values, from a user's arguments. With no seed, every test is different."""
        if threads is None:
            threads = 1 if count < FEW_VALUES else min(_cores(), MAX_THREADS)
        return cls(
            whole("permutations", permutations, 0),
            up_to("level", level, 1),
            secrets.randbits(63) if seed is None else whole("seed", seed, 0, 2**64 - 1) % 2**63,
            whole("threads", threads, 1, MAX_THREADS),
        )

    def p_value(self, trials: Trials) -> float:
        """Stops once the p-value can no longer be `level` or less, so that it never changes the verdict."""
        count = 0
        with closing(self._on_threads(trials) if self.threads > 1 else _hits(trials, 0, self.permutations)) as hits:
            for count, trial in enumerate(hits, 1):
                if (1 + count) / (1 + self.permutations) > self.level:
                    return (1 + count) / (2 + trial)
        return (1 + count) / (1 + self.permutations)

    def _on_threads(self, trials: Trials) -> Generator[int, None, None]:
        pool = ThreadPoolExecutor(self.threads, "edm-permutations")
        running: deque[Future[list[int]]] = deque()
        try:
            for bounds in self._batches():
                running.append(pool.submit(list, _hits(trials, *bounds)))
                if len(running) > self.threads:
                    yield from running.popleft().result()
            while running:
                yield from running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _batches(self) -> Iterator[tuple[int, int]]:
        first = 0
        while first < self.permutations:
            past = min(first + min(max(first // 4, FIRST_BATCH), LARGEST_BATCH), self.permutations)
            yield first, past
            first = past


def _hits(trials: Trials, first: int, past: int) -> Generator[int, None, None]:
    while first < past:
        end = min(first + LONGEST_CALL, past)
        if (first := trials(first, end)) < end:
            yield first
            first += 1


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
