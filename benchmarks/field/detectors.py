"""breakoutd and its peers, as the field's scorer calls them: from a series to its events."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy import peers
from benchmarks.accuracy.scores import Alarm
from edm import LiveBreakout
from edm.stream.bank import Bank
from edm.stream.policy import DAY, SECOND, Policy

LEAD = 600
"""The peers remember at most 240 samples, so they start this many before a planted change."""
HOLD = 18


class Event(NamedTuple):
    began: float
    raised: float
    up: bool
    page: bool


def breakouts(seconds: np.ndarray, values: np.ndarray) -> list[LiveBreakout]:
    """Each once, in its latest form."""
    bank, known = Bank(), np.isfinite(values)
    outcome = bank.update(np.full(known.sum(), bank.add(Policy())), seconds[known] * SECOND, values[known])
    for _, error in outcome.failed:
        raise error
    return list({(found.timestamp, found.kind): found for _, found in outcome.breakouts}.values())


def breakoutd(case: Any) -> list[Event]:
    return [
        Event(
            found.timestamp / SECOND,
            (found.major_at or found.detected_at) / SECOND,
            found.direction == "up",
            found.severity == "major" and not (found.reverts and found.timestamp - found.reverts[0] <= DAY),
        )
        for found in breakouts(case.times, case.values)
    ]


def band(case: Any) -> list[Event]:
    """Outside two standard deviations of the last day's mean for HOLD samples in a row."""
    import pandas as pd

    series = pd.Series(case.values, pd.to_datetime(case.times, unit="s")).dropna()
    day = series.rolling("1D", min_periods=peers.TRAINING - HOLD)
    off, reach = series - day.mean().shift(HOLD), 2 * day.std().shift(HOLD)
    seconds, events = case.times[np.isfinite(case.values)], []
    for up, outside in ((True, off > reach), (False, off < -reach)):
        held = (outside.rolling(HOLD).sum() == HOLD).to_numpy()
        events += [Event(seconds[i - HOLD + 1], seconds[i], up, True) for i in np.flatnonzero(held[1:] > held[:-1]) + 1]
    return events


def _peer(find: Callable[[Any], list[Alarm]], case: Any) -> list[Event]:
    """Every alarm is a page, unless it goes back on one of the last day."""
    kept = np.isfinite(case.values) & (np.arange(len(case.values)) >= case.at - LEAD)
    seconds, values, events = case.times[kept], case.values[kept], []
    for placed, raised in find(type("Series", (), {"values": values})):
        up = bool(np.median(values[placed : raised + 1]) > np.median(values[max(placed - 48, 0) : max(placed, 1)]))
        last = events[-1] if events else None
        back = last is not None and last.page and last.up != up and seconds[placed] - last.began <= DAY / SECOND
        events.append(Event(seconds[placed], seconds[raised], up, not back))
    return events


PEERS: dict[str, Callable[[Any], list[Event]]] = {
    "band": band,
    "np-focus": partial(_peer, peers.GRIDS["NP-FOCuS"]["threshold 400"]),
    "twitter": partial(_peer, peers.GRIDS["breakout-detection"]["beta 0.12"]),
}
