"""`edm.StreamDetector` takes times as people have them."""

import copy
import doctest
import pickle
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import edm
from edm.stream import detector
from edm.stream.policy import Policy
from tests.edm.stream.timelines import noise, step

VALUES = 50 + noise(900) + 20 * (step(900, 300) - step(900, 700))
CLOCKS = {
    "counter": lambda i: i,
    "NumPy counter": np.int32,
    "seconds": lambda i: 1_700_000_000 + 60 * i,
    "float seconds": lambda i: 1_700_000_000.25 + 0.1 * i,
    "milliseconds": lambda i: 1_700_000_000_000 + i,
    "microseconds": lambda i: 1_700_000_000_000_000 + 1000 * i,
    "nanoseconds": lambda i: 1_700_000_000_000_000_123 + 10**9 * i,
    "naive datetime": lambda i: datetime(2024, 1, 1) + timedelta(minutes=i),
    "aware datetime": lambda i: datetime(2024, 1, 1, tzinfo=timezone(timedelta(hours=2))) + timedelta(minutes=i),
    "date": lambda i: date(1960, 1, 1) + timedelta(days=i),
    "datetime64": lambda i: np.datetime64("2024-01-01", "ns") + np.timedelta64(i, "m"),
    "pandas": lambda i: pd.Timestamp("2024-01-01", tz="Europe/Oslo") + pd.Timedelta(minutes=i),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_times_come_back_as_they_were_given(name):
    stream, clock = edm.StreamDetector(), CLOCKS[name]
    away, back = filter(None, (stream.update(clock(i), value) for i, value in enumerate(VALUES)))
    assert (away.timestamp, away.detected_at, back.reverts) == (clock(300), clock(317), (clock(300), "shift"))
    assert type(away.timestamp) is type(clock(0))


@pytest.mark.parametrize("missing", [None, np.nan, np.inf, pd.NA])
def test_missing_values_and_old_samples_are_skipped(missing):
    stream = edm.StreamDetector()
    assert [stream.update(*sample) for sample in [(0, 1), (1, missing), (2, 1), (2, 1), (1, 1)]] == [None] * 5
    assert stream.status.samples == 2


@pytest.mark.parametrize(("timestamp", "error"), [("noon", TypeError), (pd.NaT, ValueError), (1e300, ValueError)])
def test_a_bad_timestamp_is_refused(timestamp, error):
    with pytest.raises(error, match="timestamp"):
        edm.StreamDetector().update(timestamp, 1.0)


def test_the_docstrings_example():
    failed, attempted = doctest.testmod(detector)
    assert (failed, attempted > 0) == (0, True)


def test_its_keywords_are_the_policys_and_its_results_are_exported():
    stream = edm.StreamDetector()
    assert stream.policy == Policy()
    assert edm.StreamDetector(min_size=30, log=True).policy == Policy(min_size=30, log=True)
    assert {type(stream.update(*sample)) for sample in enumerate(VALUES)} == {edm.LiveBreakout, type(None)}


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda detector: pickle.loads(pickle.dumps(detector))])
def test_a_copy_goes_on_by_itself(copied):
    values, detector = noise(400) + 10 * step(400, 300), edm.StreamDetector()
    assert not any(map(detector.update, range(310), values))
    found = [list(filter(None, map(one.update, range(310, 400), values[310:]))) for one in (copied(detector), detector)]
    assert found[0] == found[1]
    assert [breakout.timestamp for breakout in found[0]] == [300]
