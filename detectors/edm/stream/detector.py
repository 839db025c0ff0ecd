"""One series, live."""

import math
from collections import deque
from dataclasses import fields, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from edm.stream.bank import Bank
from edm.stream.policy import SECOND, Algorithm, Direction, Policy, Severities
from edm.stream.results import LiveBreakout, Status

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
LATEST_SECOND = 10**11
"""The year 5138 in seconds and 1973 in milliseconds: a larger number is taken to be in a finer unit."""
REMEMBERED_BREAKOUTS = 16
"""More than a series keeps, so that `reverts` and an escalation always find their times."""


class StreamDetector:
    """Finds lasting changes in one series as its samples arrive: shifts, ramps and changes of spread, never spikes.

    It learns the series' noise, its trend and its daily or weekly cycle, and confirms each breakout with the
    permutation test of E-Divisive with Medians. The same samples always give the same breakouts.

    Parameters
    ----------
    sensitivity, window, min_size, direction, min_change, min_relative_change, log, algorithm, alpha, cycle
    severity, major_relative_change, major_after
        As in a rule of the service; `edm.stream.policy.Policy` describes each. The defaults suit most metrics.
    escalations
        Whether a minor breakout that later proves major is returned again, with the same `timestamp` and `kind`.

    Examples
    --------
    >>> import numpy as np
    >>> import edm
    >>> values = np.random.default_rng(1).normal(50, 1, 600)
    >>> values[200:205] += 100  # a spike
    >>> values[400:] += 10  # a breakout
    >>> detector = edm.StreamDetector()
    >>> for index, value in enumerate(values):
    ...     if found := detector.update(index, value):
    ...         print(found.kind, found.timestamp, found.detected_at, round(found.before), round(found.after))
    shift 400 417 50 60

    References
    ----------
    James, Kejariwal and Matteson, "Leveraging Cloud Data to Mitigate User Experience from 'Breaking Bad'",
    arXiv:1411.7955.
    """

    def __init__(
        self,
        *,
        sensitivity: float = 1.0,
        window: int | None = None,
        min_size: int = 18,
        direction: Direction = "both",
        min_change: float = 0.0,
        min_relative_change: float = 0.0,
        log: bool = False,
        algorithm: Algorithm = "edm-x",
        alpha: float = 2.0,
        cycle: str = "auto",
        severity: Severities = "auto",
        major_relative_change: float = 0.125,
        major_after: str = "5m",
        escalations: bool = False,
    ) -> None:
        given = locals()
        self.policy = Policy(**{option.name: given[option.name] for option in fields(Policy)})
        self._bank = Bank()
        self._rows = np.array([self._bank.add(self.policy)], np.int32)
        self._per_second, self._escalations = 0, escalations
        self._given: deque[tuple[int, Any]] = deque(maxlen=self.policy.capacity)
        self._reported: deque[tuple[int, Any]] = deque(maxlen=2 * REMEMBERED_BREAKOUTS)

    def update(self, timestamp: Any, value: float | None) -> LiveBreakout | None:
        """Take one sample, and return the breakout that it confirms, with times in the form that they came in.

        `timestamp` is a Unix time in s, ms, µs or ns, a counter, a `datetime` or `date`, a `numpy.datetime64` or a
        pandas `Timestamp`. A time without a zone is UTC. A value that is missing or infinite is skipped, and so is a
        sample that is not newer than the one before.
        """
        if _is_missing(value):
            return None
        time = self._microseconds(timestamp)
        if self._given and time <= self._given[-1][0]:
            return None
        outcome = self._bank.update(self._rows, np.array([time], np.int64), np.array([value], np.float64))
        self._given.append((time, timestamp))
        if outcome.failed:
            raise outcome.failed[0][1]
        if not outcome.breakouts:
            return None
        found = outcome.breakouts[0][1]
        given = dict((*self._reported, *self._given))
        if found.timestamp not in given:  # A slow change, older than the window.
            given[found.timestamp] = self._earlier(timestamp, time - found.timestamp)
        self._reported += [(moment, given[moment]) for moment in (found.timestamp, found.detected_at)]
        if found.detected_at != time and not self._escalations:
            return None
        return replace(
            found,
            timestamp=given[found.timestamp],
            detected_at=given[found.detected_at],
            reverts=found.reverts and (given[found.reverts[0]], found.reverts[1]),
            major_at=None if found.major_at is None else timestamp,
        )

    @property
    def status(self) -> Status:
        """What has been learned so far, and the smallest change that would alert now."""
        return self._bank.status(int(self._rows[0]))

    def _earlier(self, timestamp: Any, microseconds: int) -> Any:
        if isinstance(timestamp, np.datetime64):
            return np.subtract(timestamp, np.timedelta64(microseconds, "us")).astype(timestamp.dtype)
        if isinstance(timestamp, datetime) and timestamp.tzinfo:
            return (timestamp.astimezone(UTC) - microseconds * MICROSECOND).astimezone(timestamp.tzinfo)
        if isinstance(timestamp, date):
            return timestamp - microseconds * MICROSECOND
        return type(timestamp)(timestamp - microseconds * self._per_second // SECOND)

    def _microseconds(self, timestamp: Any) -> int:
        if timestamp != timestamp:
            raise ValueError("the timestamp is missing")
        if isinstance(timestamp, np.datetime64):
            return int(timestamp.astype("datetime64[us]").astype(np.int64))
        if isinstance(timestamp, datetime):
            return ((timestamp if timestamp.tzinfo else timestamp.replace(tzinfo=UTC)) - EPOCH) // MICROSECOND
        if isinstance(timestamp, date):
            return (timestamp - EPOCH.date()) // MICROSECOND
        if not isinstance(timestamp, int | float | np.integer | np.floating):
            raise TypeError(f"a timestamp is a number or a datetime, not {type(timestamp).__name__}")
        number: float = timestamp.item() if isinstance(timestamp, np.generic) else timestamp
        # The first sample settles the unit, so that a series cannot change it midway.
        unit = self._per_second or next((u for u in (1, 10**3, 10**6) if abs(number) < LATEST_SECOND * u), 10**9)
        if not abs(number) < 10 * LATEST_SECOND * unit:
            raise ValueError(f"the timestamp {timestamp} is out of range, or in a finer unit than the first one")
        self._per_second = unit
        return number * SECOND // unit if isinstance(number, int) else round(number * SECOND / unit)


def _is_missing(value: Any) -> bool:
    # pandas' NA is known by name, because this package does not import pandas.
    return value is None or type(value).__name__ == "NAType" or not math.isfinite(value)
