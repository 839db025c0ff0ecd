"""A minor breakout that proves major, as REST, the stream and charts show it."""

import json

import numpy as np

from breakoutd import clock
from breakoutd.api import breakouts
from breakoutd.events import Event, latest
from breakoutd.index.charts import keep_charts
from breakoutd.index.places import HOUR
from tests.made_events import MINUTE, event, minor, minutes_ago, proved, revert


async def streamed(service, count, last_event_id="start", severity=None):
    """The id and severity of the first messages."""
    reply, found = await breakouts.stream_breakouts(service, [], None, severity, last_event_id), []
    async for text in reply.body_iterator:
        messages = [dict(line.split(": ", 1) for line in one.splitlines()) for one in text.split("\n\n")]
        found += [(one["id"], json.loads(one["data"])["severity"]) for one in messages if "data" in one]
        if len(found) >= count:
            break
    await reply.body_iterator.aclose()
    return found


async def test_it_is_listed_once_and_streamed_in_both_forms_from_any_place(running):
    small, other, last = minor(event(minutes_ago(9))), minor(event(minutes_ago(8), "b")), event(minutes_ago(1), "c")
    grown = proved(small, minutes_ago(2))
    async with running(ready=False) as (service, client):
        assert await service.backend.publish([small, other, grown, small, grown, last]) == [small, other, grown, last]
        for query, wanted in (
            ("", [last, other, grown]),
            ("severity=major", [last, grown]),
            ("severity=minor", [other]),
        ):
            assert [Event(**one) for one in (await client.get(f"/v1/breakouts?{query}")).json()["items"]] == wanted
        whole = [(small.id, "minor"), (other.id, "minor"), (f"{small.id}.major", "major"), (last.id, "major")]
        assert await streamed(service, 4) == whole
        for place, (name, _) in enumerate(whole[:-1], 1):
            assert await streamed(service, 4 - place, name) == whole[place:]
        assert await streamed(service, 2, severity="major") == whole[2:]
        assert await streamed(service, 2, severity="minor") == whole[:2]
    assert latest([small, other, grown, small]) == [grown, other]


async def test_it_is_open_from_when_it_proves_major_unless_it_was_undone(running):
    slow, undone = minor(event(minutes_ago(5000))), minor(event(minutes_ago(30), "disk"))
    async with running(ready=False) as (service, client):

        async def is_open(one):
            return (await client.get(f"/v1/breakouts/{one.id}/chart")).json()["breakout"]["open"]

        await service.backend.publish([slow, undone, revert(undone, minutes_ago(10))])
        assert not await is_open(slow)
        await service.backend.publish([proved(slow, minutes_ago(1)), proved(undone, minutes_ago(20))])
        assert (await is_open(slow), await is_open(undone)) == (True, False)


def test_an_event_stored_without_a_severity_is_major():
    stored = event(0).model_dump_json(exclude={"severity", "reason", "major_at", "members"})
    assert (Event.read(stored).severity, Event.read(stored).escalated) == ("major", False)


def points(first, step, count):
    return first + step * np.arange(count), np.arange(count, dtype=float)


async def test_a_chart_keeps_its_samples_and_gains_the_history_that_made_it_major(running):
    began = minutes_ago(3000)
    small, hours = minor(event(began)), points(began - 200 * HOUR, HOUR, 240)
    async with running() as (service, client):

        async def chart(one, window):
            await service.backend.put_notes(keep_charts(one, window, hours))
            await service.backend.publish([one])
            return (await client.get(f"/v1/breakouts/{one.id}/chart")).json()

        first = await chart(small, points(began - 50 * MINUTE, MINUTE, 70))
        assert (len(first["points"]), first["history"]) == (70, [])
        second = await chart(proved(small, began + 40 * HOUR), points(began + 39 * HOUR, MINUTE, 60))
        assert (second["points"], len(second["history"])) == (first["points"], 240)

        slow = await chart(minor(event(began, "leak")), points(began + 39 * HOUR, MINUTE, 60))
        times = [clock.from_datetime(clock.datetime.fromisoformat(time)) for time, _ in slow["points"]]
        assert times == [*range(began - 39 * HOUR, began + 39 * HOUR, HOUR), *points(began + 39 * HOUR, MINUTE, 60)[0]]
