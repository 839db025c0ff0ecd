"""Many series, each with a sliding window, updated in batches."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, Ints
from edm.stream.advance import AT, LATE, REPEATED, advance
from edm.stream.decide.decide import decide
from edm.stream.decide.warm_up import compile_decisions
from edm.stream.model.history import hourly_medians
from edm.stream.policy import HOUR, Policy
from edm.stream.policy_change import under_policy
from edm.stream.results import LiveBreakout, Outcome, Status
from edm.stream.state import layout, storage
from edm.stream.state.layout import Row, Times
from edm.stream.state.rows import blank, widened
from edm.stream.status import status_of
from edm.stream.thresholds import DEFAULTS, Thresholds

FOR_KERNELS: Any = ("C_CONTIGUOUS", "WRITEABLE", "ALIGNED")
"""Any other kind of array would have the kernels compiled once more."""
TIME_LIMIT = 2**62
"""Times lie closer than this to 1970, so that no difference of two overflows."""


class Bank:
    """The streaming detector for any number of series. Use a bank from one thread at a time; it frees the GIL.

    Times are microseconds since 1970 UTC. A series' breakouts depend on its own samples and policy alone: not on
    batching, on other series or on a dump and load along the way.
    """

    def __init__(self, thresholds: Thresholds = DEFAULTS) -> None:
        self._thresholds = thresholds
        self._rows: list[Row | None] = []
        self._policies: list[Policy] = []
        self._addresses: NDArray[np.int64] = np.zeros(16, np.int64)
        self._free: list[int] = []

    def add(self, policy: Policy) -> int:
        """A new series' row. Rows are small numbers, and released ones are used again."""
        return self._adopt(blank(policy, self._thresholds), policy)

    def release(self, row: int) -> None:
        self._get(row)
        self._rows[row], self._addresses[row] = None, 0
        self._free.append(row)

    def reset(self, row: int) -> None:
        """Forget all about a series but its policy."""
        policy = self._get(row)[1]
        self._place(row, blank(policy, self._thresholds), policy)

    def set_policy(self, row: int, policy: Policy) -> None:
        """Keeps the window, and what was learned as far as it still applies."""
        memory, old = self._get(row)
        if policy is not old and policy != old:
            self._place(row, under_policy(memory, old, policy, self._thresholds), policy)

    def update(self, rows: Ints, times: Times, values: Floats) -> Outcome:
        """Take samples, each series' in order. One that is not newer than its series' newest is dropped and counted.

        An error in one series resets that series alone. Raises ValueError, and takes nothing, on an unknown row or a
        value that is not finite.
        """
        rows = np.require(rows, np.int32, FOR_KERNELS)
        times, values = np.require(times, np.int64, FOR_KERNELS), np.require(values, np.float64, FOR_KERNELS)
        if not rows.shape == times.shape == values.shape == (rows.size,):
            raise ValueError("rows, times and values must be flat and equally long")
        if not _sound(self._addresses, rows, times, values):
            raise ValueError("every row must be in use, every time in range and every value finite")
        breakouts: list[tuple[int, LiveBreakout]] = []
        failed: list[tuple[int, Exception]] = []
        tally, at = np.array([0, 0, -1], np.int64), -1
        while True:
            try:
                at, candidate, news = advance(self._addresses, rows, times, values, at + 1, tally)
                if at == len(rows):
                    return Outcome(breakouts, int(tally[LATE]), int(tally[REPEATED]), failed)
                row = int(rows[at])
                memory, policy = self._get(row)
                if not candidate.split and not news.test:
                    self._place(row, widened(memory, policy, self._thresholds), policy)
                    at -= 1
                elif found := decide(layout.record(memory), policy, self._thresholds, candidate, news):
                    breakouts.append((row, found))
            except Exception as error:
                if tally[AT] < 0:  # No series was reached, so none is to blame.
                    raise
                at, tally[AT] = int(tally[AT]), -1
                row = int(rows[at])
                self.reset(row)
                failed.append((row, error))

    def window(self, row: int) -> tuple[Times, Floats]:
        """The stored times and values, oldest first."""
        series = layout.record(self._get(row)[0])
        return layout.window(series, series.filled)

    def history(self, row: int) -> tuple[Times, Floats]:
        """Up to three weeks of hourly medians, oldest first."""
        return hourly_medians(layout.record(self._get(row)[0]))

    def status(self, row: int) -> Status:
        return status_of(*self._get(row), self._thresholds)

    def dump(self, rows: Ints) -> bytes:
        """These series and their policies, for `load`."""
        series = [self._get(row) for row in np.asarray(rows).tolist()]
        return storage.dump([memory for memory, _ in series], [policy for _, policy in series])

    def load(self, data: bytes) -> Ints:
        """Add the series of a dump, and return their rows in its order. Raises what `storage.load` does."""
        return np.array([self._adopt(*series) for series in storage.load(data, self._thresholds)], np.int32)

    def __getstate__(self) -> tuple[Thresholds, list[int], bytes]:
        """A copy must not get the addresses of these rows."""
        rows = [memory or blank(policy, DEFAULTS) for memory, policy in zip(self._rows, self._policies, strict=True)]
        return self._thresholds, self._free, storage.dump(rows, self._policies)

    def __setstate__(self, state: tuple[Thresholds, list[int], bytes]) -> None:
        thresholds, free, data = state
        Bank.__init__(self, thresholds)
        self.load(data)
        for row in free:
            self.release(row)

    def _get(self, row: int) -> tuple[Row, Policy]:
        if not 0 <= row < len(self._rows) or (memory := self._rows[row]) is None:
            raise ValueError(f"row {row} is not in use")
        return memory, self._policies[row]

    def _adopt(self, memory: Row, policy: Policy) -> int:
        if not self._free:
            self._free.append(len(self._rows))
            self._rows.append(None)
            self._policies.append(policy)
            if len(self._rows) > len(self._addresses):
                self._addresses = np.concatenate((self._addresses, np.zeros_like(self._addresses)))
        row = self._free.pop()
        self._place(row, memory, policy)
        return row

    def _place(self, row: int, memory: Row, policy: Policy) -> None:
        self._rows[row], self._policies[row] = memory, policy
        self._addresses[row] = ctypes.addressof(layout.record(memory))


@kernel
def _sound(addresses: NDArray[np.int64], rows: Ints, times: Times, values: Floats) -> bool:
    for i in range(len(rows)):
        known = 0 <= rows[i] < len(addresses) and addresses[rows[i]] != 0
        if not (known and -TIME_LIMIT < times[i] < TIME_LIMIT and math.isfinite(values[i])):
            return False
    return True


def compile_kernels() -> None:
    """Compile, or load from the cache, what a bank uses. EDM head and tail compile at their first candidate."""
    bank, hours = Bank(), np.arange(400)
    row = bank.add(Policy())
    # A step on a cycle and a new policy reach most kernels.
    outcome = bank.update(np.full(400, row), hours * HOUR, hours % 24 + hours * 37 % 11 / 10 + 50.0 * (hours >= 350))
    for _, error in outcome.failed:
        raise error
    bank.status(bank.load(bank.dump(np.array([row])))[0])
    bank.set_policy(row, Policy(log=True))
    compile_decisions()
