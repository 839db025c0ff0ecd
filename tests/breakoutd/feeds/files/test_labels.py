"""Which columns of a table tell its series apart."""

import random

import pytest

from tests.breakoutd.feeds.files.made import ISO, LOW, UNIX, A, name, rows, series


@pytest.mark.parametrize("heading", ["threadName", "handler"])
def test_a_log_of_requests_is_split_by_what_was_asked_and_not_by_who_answered(heading):
    rng, text, time = random.Random(1), f"time,{heading},route,ms\n", UNIX[0]
    for _ in range(400):
        time, slow = time + rng.expovariate(0.2), rng.random() < 0.3
        text += f"{time:.3f},w{rng.randrange(8)},{'/search' if slow else '/'},{rng.gauss(300 if slow else 40, 5):.1f}\n"
    assert series(text).keys() == {name("ms", route="/"), name("ms", route="/search")}


def test_series_that_are_polled_at_uneven_times_stay_apart_at_one_level():
    rng = random.Random(0)
    text = "".join(f"{time + rng.randrange(30)},{queue},{rng.random()}\n" for time in UNIX for queue in "ab")
    assert series("time,queue,wait\n" + text).keys() == {name("wait", queue="a"), name("wait", queue="b")}


@pytest.mark.parametrize("worker", ["w", "pool-1-thread-"])
def test_workers_that_answer_within_one_second_are_no_label(worker):
    rng = random.Random(0)
    text = "".join(f"{UNIX[0] + at // 5},{worker}{rng.randrange(8)},{rng.random()}\n" for at in range(600))
    assert series("time,by,ms\n" + text).keys() == {"ms"}


def test_exports_that_overlap_stay_one_series_with_copies():
    text = "".join("time,cpu\n" + rows("{},{}", ISO[part], LOW[part]) for part in (slice(18), slice(14, None)))
    assert series(text) == {"cpu": sorted(A + A[14:18])}
