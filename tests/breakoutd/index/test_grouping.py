import sqlite3
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from breakoutd.index import grouping
from breakoutd.index.grouping import GAP, LONGEST, Span
from tests.made_events import MINUTE


def spans(minutes):
    connection = sqlite3.connect(":memory:")
    connection.executescript(grouping.SCHEMA)
    for sequence, minute in enumerate(minutes):
        grouping.place(connection, minute * MINUTE, sequence, str(sequence))
    return [Span(*row) for row in connection.execute("SELECT * FROM incidents ORDER BY began")]


@given(st.lists(st.integers(-100, 100)))
def test_incidents_are_bounded_apart_and_named_after_their_first_report(minutes):
    found = spans(minutes)
    assert all(earlier.last_began < later.began for earlier, later in pairwise(found))
    members = [[n for n, m in enumerate(minutes) if span.began <= m * MINUTE <= span.last_began] for span in found]
    assert sorted(number for some in members for number in some) == list(range(len(minutes)))
    for span, some in zip(found, members, strict=True):
        times = sorted(minutes[number] * MINUTE for number in some)
        assert (span.began, span.last_began, span.id) == (times[0], times[-1], str(some[0]))
        assert times[-1] - times[0] <= LONGEST
        assert all(later - earlier <= GAP for earlier, later in pairwise(times))


@given(st.permutations([0, 8, 16, 24, 50, 51]))
def test_a_rolling_deploy_is_one_incident_in_whatever_order_it_is_found(minutes):
    assert [(span.began // MINUTE, span.last_began // MINUTE) for span in spans(minutes)] == [(0, 24), (50, 51)]


def test_a_steady_trickle_of_breakouts_is_not_one_endless_incident():
    assert len(spans(range(124))) == 4
