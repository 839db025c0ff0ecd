import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breakoutd.pipeline import order
from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.pipeline.order import Order, Samples
from breakoutd.samples import SECOND

GRACE = SECOND // 2


def samples(times, rows=0):
    return Samples(np.broadcast_to(np.int32(rows), len(times)), np.array(times, np.int64), np.zeros(len(times)))


def tell(ordering, at, source, times=(), record_time=0, caught_up=0, rows=0, roster="ab"):
    """One router's entry at `at` seconds. Returns the times released."""
    progress = Progress(list(roster), {source: (record_time * SECOND, int(caught_up * SECOND))})
    entry = Entry(int(at * SECOND), record_time * SECOND, progress)
    released = ordering.take(entry, samples(times, rows) if len(times) else None)
    return released.times.tolist() if released else []


def test_samples_wait_for_a_source_that_has_not_spoken():
    ordering = Order(GRACE)
    assert tell(ordering, 100, "a", [2, 4]) == []
    assert tell(ordering, 105, "a", caught_up=105) == []
    assert tell(ordering, 106, "b", [1, 3]) == []
    assert tell(ordering, 107, "b", caught_up=107) == [1, 2, 3, 4]
    assert ordering.size == 0


def test_being_idle_before_the_samples_came_is_not_enough():
    ordering = Order(GRACE)
    tell(ordering, 100, "b", caught_up=100)
    assert tell(ordering, 100.1, "a", [2]) == []
    assert tell(ordering, 101, "a", caught_up=101) == []
    assert tell(ordering, 101, "b", caught_up=101) == [2]


def test_replayed_samples_wait_for_nothing_and_take_along_what_they_would_make_late():
    ordering = Order(GRACE)
    tell(ordering, 100, "a", [1, 9], rows=0)
    tell(ordering, 100, "a", [2], rows=1)
    assert ordering.take(Entry(100 * SECOND), samples([5, 3])).times.tolist() == [1, 3, 5]
    assert ordering.size == 2


def test_a_source_that_stays_silent_is_given_up_on_but_an_outage_is_not_silence():
    ordering = Order(GRACE)
    tell(ordering, 100, "a", [1])
    assert tell(ordering, 5000, "a", caught_up=5000) == []
    released = [tell(ordering, at, "a", caught_up=at) for at in range(5005, 5070, 5)]
    assert released.index([1]) == 10


def test_a_crowd_goes_by_record_time_and_names_the_slowest_source(monkeypatch):
    monkeypatch.setattr(order, "PATIENT_SAMPLES", 4)
    monkeypatch.setattr(order, "CROWDED_SAMPLES", 4)
    ordering = Order(GRACE)
    tell(ordering, 100, "b", record_time=5)
    for at in (10, 20, 30):
        assert tell(ordering, 100, "a", [at, at + 1], record_time=at) == []
    assert 5 * SECOND < ordering.read_until < 6 * SECOND
    assert tell(ordering, 100, "b", record_time=15) == [10, 11]
    assert ordering.read_until is None


def test_a_backfill_too_quick_for_the_usual_skew_is_not_forced_out_of_order(monkeypatch):
    for name, size in (("PATIENT_SAMPLES", 50), ("CROWDED_SAMPLES", 250), ("MAX_SAMPLES", 1000)):
        monkeypatch.setattr(order, name, size)
    # A sample a millisecond, on two sources. One is read twice as fast as the other, unless it is paused.
    ordering, released, read = Order(GRACE), [], {"a": 0, "b": 1}
    for source in "aab" * 400:
        if ordering.read_until is None or read[source] * 1000 <= ordering.read_until:
            times, read[source] = range(read[source], read[source] + 20, 2), read[source] + 20
            released += tell(ordering, 100, source, times, times[-1] / 1000)
    assert len(released) > 7000
    assert released == list(range(len(released)))


def test_what_is_held_is_bounded(monkeypatch):
    monkeypatch.setattr(order, "MAX_SAMPLES", 40)
    ordering = Order(GRACE)
    released = []
    for start in range(0, 200, 10):
        released += tell(ordering, 100, "a", range(start, start + 10))
        assert ordering.size <= 40
    assert released == list(range(200 - ordering.size))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), patience=st.sampled_from([10, 100, 10_000]))
def test_a_scattered_backlog_comes_out_whole_and_in_order_for_each_series(seed, patience):
    chance = random.Random(seed)
    backlog = {source: [] for source in "abcd"}
    for time in range(1, 601):
        backlog[chance.choice("abcd")].append(time)
    speeds = [chance.uniform(0.2, 1) for _ in backlog]
    ordering, released, now, last = Order(GRACE), [], 1000.0, dict.fromkeys(backlog, 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(order, "PATIENT_SAMPLES", patience)
        while len(released) < 600 and (now := now + 0.1) < 1200:
            (source,) = chance.choices("abcd", speeds)
            count = chance.randint(1, 30)
            read, backlog[source] = backlog[source][:count], backlog[source][count:]
            last[source] = max(read, default=last[source])
            caught_up = 0 if backlog[source] else now
            released += tell(ordering, now, source, read, last[source], caught_up, np.array(read) % 3, "abcd")
    assert sorted(released) == list(range(1, 601))
    for row in range(3):
        own = [time for time in released if time % 3 == row]
        assert own == sorted(own)
