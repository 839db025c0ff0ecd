"""Ordering under writers whose clocks differ or step, and the grace of pushed samples."""

import asyncio
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breakoutd.pipeline import checkpoint, writers
from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.pipeline.order import Held, Order, Samples, Watermark
from breakoutd.samples import SECOND
from tests.shards import entries, new_shard, restored
from tests.waiting import eventually
from tests.workload import stepped

GRACE = SECOND // 2
TODAY = 1_800_000_000


def take(order, at, times=(), writer=1, source=None, roster="ab"):
    """An entry stamped at `at` seconds: a push or a tick, or a router's that has read `source` to its end."""
    stamp = round((TODAY + at) * SECOND)
    progress = source and Progress(list(roster), {source: (0, stamp)})
    samples = Samples(np.zeros(len(times), np.int32), np.array(times, np.int64), np.zeros(len(times)))
    released = order.take(Entry(stamp, source and 0, progress, writer=writer), samples if times else None)
    return released.times.tolist() if released else []


def test_pushes_are_put_in_order_within_the_grace():
    order = Order(GRACE)
    assert take(order, 0, [2]) == []
    assert take(order, 0.4, [1, 3]) == []
    assert take(order, 0.5) == [1, 2]
    assert take(order, 0.9) == [3]
    assert order.size == 0


def test_pushes_do_not_wait_for_an_input_partition():
    order = Order(GRACE)
    take(order, 0, [7], source="a")
    take(order, 1, [5])
    assert take(order, 1.5) == [5]
    assert order.size == 1


@pytest.mark.parametrize("skew", [-86_400, -3, 3, 86_400])
def test_another_writer_ends_the_grace_by_its_own_clock(skew):
    order = Order(GRACE)
    take(order, 0, [2])
    assert take(order, skew + 0.1, writer=2) == []
    assert take(order, skew + 0.5, [1], writer=2) == []
    assert take(order, skew + 0.6, writer=2) == [1, 2]


@pytest.mark.parametrize("writer", [0, 1])
def test_a_clock_that_steps_ahead_and_back_stalls_nothing(writer):
    order = Order(GRACE)
    take(order, 0, writer=writer, source="a", roster="a")
    take(order, 3600, [1], writer, "a", "a")
    assert take(order, 1, [2], writer, "a", "a") == []
    assert take(order, 1.5, (), writer, "a", "a") == [1, 2]
    before = order.clock
    take(order, 6.5, writer=writer)
    assert order.clock - before == pytest.approx(5 * SECOND, abs=10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), skews=st.tuples(*[st.sampled_from([0, 0.3, -2, 45, -3600, 86_400])] * 3))
def test_routers_whose_clocks_differ_lose_nothing_and_wait_no_longer(seed, skews):
    chance, order, released = random.Random(seed), Order(GRACE), []
    # A sample every 10 ms, on any of three sources, delivered up to 0.4 s late.
    coming = [(time / 100 + chance.uniform(0, 0.4), chance.randrange(3), time) for time in range(500)]
    for turn in range(105):
        now, router = turn / 15, turn % 3
        read = [time for at, source, time in coming if source == router and now - 0.2 < at <= now]
        released += take(order, now + skews[router], read, router + 1, "abc"[router], "abc")
        assert len(released) >= min(500, 100 * (now - 1.5))
    assert released == list(range(500))
    assert order.clock == pytest.approx(7 * SECOND, rel=0.05)
    assert 6 * SECOND < order.caught_up_at() < order.clock


def test_what_the_first_release_held_by_the_time_of_day_is_released():
    order, then = Order(GRACE), TODAY * SECOND
    order.stamp, order.clock, order.size = then, 30 * SECOND, 1
    order.sources = {"a": Watermark(order.clock, 0, then - SECOND)}
    order.held = [Held(then, 0, Samples(np.zeros(1, np.int32), np.array([2]), np.zeros(1)))]
    assert take(order, 60, [1], source="a", roster="a") == []
    assert take(order, 61, source="a", roster="a") == [1, 2]


def test_what_is_kept_of_clocks_is_bounded(monkeypatch):
    monkeypatch.setattr(writers, "MAX_MARKS", 20)
    order = Order(GRACE)
    for turn in range(200):
        take(order, turn / 5, [turn], source="a")
    assert len(order.writers[1].marks) <= 20
    for restart in range(2, 100):
        take(order, 0, writer=restart)
        take(order, 10, writer=restart)
    assert len(order.writers) < 10


async def test_the_service_orders_pushes_and_needs_no_later_one_to_release_them(running):
    samples = stepped()
    async with running(reorder_grace="1s") as (_, client):

        async def taken():
            return [series["samples"] for series in (await client.get("/v1/series")).json()["items"]] == [500]

        await client.post("/v1/samples", json=samples[250:])
        await asyncio.sleep(0.05)
        await client.post("/v1/samples", json=samples[:250])
        await eventually(taken, "every sample", 20)


@pytest.mark.parametrize("cut", range(5))
def test_a_restore_does_not_change_when_a_grace_ends(cut):
    samples = stepped(length=3)
    log = [
        *entries(samples[1:2], Entry(0, writer=1)),
        Entry(GRACE // 2, writer=1),
        Entry(GRACE, writer=1),
        *entries(samples[:1], Entry(GRACE + 1, writer=1)),
        Entry(3 * GRACE, writer=1),
    ]
    first = new_shard()
    first.consume(log[:cut])
    second, _ = restored(checkpoint.dump(first, cut))
    assert +second.consume(log[cut:]).dropped == {"late": 1}
