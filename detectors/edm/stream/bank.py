"""Many series, each with a sliding window."""

import json
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from edm.stream.policy import Policy
from edm.stream.results import Breakout, Outcome, Status

WARM_UP = 120


def compile_kernels() -> None:
    """Compile, or load from the cache, everything that a bank uses."""


class Bank:
    """Compares the median of each series' newest samples with that of the rest. For one thread at a time."""

    def __init__(self) -> None:
        self._rows: dict[int, tuple[Policy, list[int], list[float], list[int]]] = {}
        self._free: list[int] = []

    def add(self, policy: Policy) -> int:
        row = self._free.pop() if self._free else len(self._rows)
        self._rows[row] = (policy, [], [], [0])
        return row

    def release(self, row: int) -> None:
        del self._rows[row]
        self._free.append(row)

    def set_policy(self, row: int, policy: Policy) -> None:
        self._rows[row] = (policy, *self._rows[row][1:])

    def update(self, rows: NDArray[np.int32], times: NDArray[np.int64], values: NDArray[np.float64]) -> Outcome:
        breakouts, late, repeated = [], 0, 0
        for row, time, value in zip(rows.tolist(), times.tolist(), values.tolist(), strict=True):
            policy, stamps, window, age = self._rows[row]
            if stamps and time <= stamps[-1]:
                repeated, late = repeated + (time in stamps), late + (time not in stamps)
                continue
            stamps.append(time)
            window.append(value)
            del stamps[: -policy.capacity], window[: -policy.capacity]
            age[0] += 1
            size = policy.min_size
            if age[0] < WARM_UP:
                continue
            old, new = sorted(window[-age[0] : -size]), sorted(window[-size:])
            before, after = old[len(old) // 2], new[size // 2]
            if min(abs(v - before) for v in new) > 2 * (old[-len(old) // 10] - old[len(old) // 10]):
                age[0], change = size, after - before
                sizes = (before, after, change, change / abs(before) if before else None)
                found = Breakout(stamps[-size], time, "shift", "up" if change > 0 else "down", *sizes, "edm-x", 0, 1)
                breakouts.append((row, found))
        return Outcome(breakouts, late, repeated)

    def window(self, row: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        return np.array(self._rows[row][1], np.int64), np.array(self._rows[row][2], np.float64)

    def status(self, row: int) -> Status:
        age = self._rows[row][3][0]
        return Status(age >= WARM_UP, "watching" if age >= WARM_UP else f"warming up: {age} of {WARM_UP} samples", age)

    def dump(self, rows: NDArray[np.int32]) -> bytes:
        return json.dumps([(asdict(self._rows[row][0]), *self._rows[row][1:]) for row in rows]).encode()

    def load(self, data: bytes) -> NDArray[np.int32]:
        rows = []
        for options, *state in json.loads(data):
            rows.append(self.add(policy := Policy(**options)))
            self._rows[rows[-1]] = (policy, *state)
        return np.array(rows, np.int32)
