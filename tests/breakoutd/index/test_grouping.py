import asyncio
import contextlib
import random
from collections import Counter

import pytest

from breakoutd import clock
from breakoutd.index import store
from breakoutd.index.database import Database
from breakoutd.index.grouping import LONGEST
from breakoutd.index.incidents import Incidents, of_events
from breakoutd.index.markers import MARKER, Marker
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.places import GAP, HOUR
from breakoutd.index.store import Index, Note
from tests.made_events import MINUTE, event, minor, proved

START = 473_352 * HOUR
DAY = 24 * HOUR


def at(minutes, metric="cpu", **labels):
    return event(START + round(minutes * MINUTE), metric, **labels)


def marker(minutes, **labels):
    one = Marker.of(START + minutes * MINUTE, "Deploy", labels)
    return Note(MARKER, one.id, START + minutes * MINUTE, one.model_dump_json().encode())


@contextlib.asynccontextmanager
async def new_index():
    index = Index(Database(None))
    await index.database.run(lambda connection: connection.executescript(store.SCHEMA))
    yield index
    await index.database.close()


async def add(index, items, *stretch):
    await index.add_notes([(one, one.time) for one in items if isinstance(one, Note)])
    events = [one for one in items if not isinstance(one, Note)]
    await index.add_events([(one, clock.from_datetime(one.major_at or one.detected_at)) for one in events])
    await index.settle(*stretch)


async def incidents(*items):
    """Lists of breakouts, all in order of time."""
    by_id, found = {one.id: one for one in items if not isinstance(one, Note)}, {}
    async with new_index() as index:
        await add(index, items)
        for one, incident in await index.database.rows("SELECT id, grouped FROM breakouts ORDER BY timestamp"):
            found.setdefault(incident, []).append(by_id[one])
    return list(found.values())


async def sizes(*items):
    return [len(some) for some in await incidents(*items)]


@pytest.mark.parametrize(
    ("labels", "metrics", "interval"),
    [
        (lambda n: {}, ["cpu"], 1),
        (lambda n: {"job": "node", "env": "prod"}, ["cpu", "load", "memory"], 1),
        (lambda n: {"service": f"web-{n % 20}"}, ["cpu"], 1),
        (lambda n: {}, ["cpu"], 5 * MINUTE),
    ],
    ids=["bare", "one job and several metrics", "twenty services", "sparse samples"],
)
async def test_a_thousand_hosts_in_a_day_stay_apart_and_fifty_services_in_a_minute_do_not(labels, metrics, interval):
    rng = random.Random(1)
    moments = [START + rng.randrange(DAY) // interval * interval for _ in range(1000)]
    hosts = [event(time, name, host=f"h{n}", **labels(n)) for n, time in enumerate(moments) for name in metrics]
    fifty = [at(839.5 + rng.random(), "errors", service=f"s{n}") for n in range(50)]
    found = await incidents(*hosts, *fifty)
    [outage] = [some for some in found if any(one.metric == "errors" for one in some)]
    alone = sum(len({one.labels.get("host") for one in some}) == 1 for some in found) / len(found)
    strays = len({one.labels.get("host") for one in outage}) - 1
    print(f"{alone:.3f} of {len(found)} incidents hold one host; the outage has {strays} other hosts")
    assert alone >= 0.9
    assert strays <= 10


@pytest.mark.parametrize(
    ("first", "second", "together"),
    [
        ({"host": "a"}, {"host": "a"}, True),
        ({"host": "a"}, {"instance": "a:9100"}, True),
        ({"service.name": "api", "k8s.pod.name": "1"}, {"service": "api", "pod": "2"}, True),
        ({"queue": "mail"}, {"queue": "mail"}, True),
        ({"host": "a", "env": "prod"}, {"host": "b", "env": "prod"}, False),
        ({"host": "api"}, {"service": "api"}, False),
        ({}, {}, False),
    ],
)
async def test_what_two_breakouts_must_share(first, second, together):
    assert await sizes(at(58, **first), at(62, "disk", **second)) == ([2] if together else [1, 1])
    assert await sizes(at(58, **first), at(69, "disk", **second)) == [1, 1]


async def test_a_rolling_deploy_is_one_incident_but_a_trickle_is_not_endless():
    assert await sizes(*(at(40 + 8 * n, service="api", host=str(n)) for n in range(4))) == [4]
    assert await sizes(*(at(n, f"m{n}", host="a") for n in range(0, 124, 4))) == [8, 8, 8, 7]


async def test_a_marker_joins_what_it_concerns():
    three = at(2, host="a", team="x"), at(5, host="b", team="x"), at(9, host="c", team="y")
    assert await sizes(*three) == [1, 1, 1]
    assert await sizes(marker(0, team="x"), *three) == [2, 1]
    assert await sizes(marker(0), *three) == [3]
    assert await sizes(marker(0, service="other"), marker(-70), *three) == [1, 1, 1]


async def test_a_label_that_nearly_everything_has_joins_nothing():
    past = [at(-90 * n, f"m{n}", host="box") for n in range(1, 9)]
    assert (await sizes(*past, at(2, host="box"), at(4, "disk", host="box")))[-2:] == [1, 1]
    assert (await sizes(*past, *(at(2, f"m{n}", host="box") for n in range(3))))[-1] == 3


async def test_one_outage_does_not_hide_the_next():
    outages = [at(start + n / 100, host=f"{n}") for start, count in ((0, 90), (130, 6)) for n in range(count)]
    assert await sizes(*outages) == [90, 6]


async def test_minor_breakouts_are_evidence_and_bridge_nothing():
    first, bridge, last = at(0, host="a"), at(3, host="a", service="s"), at(8, service="s")
    assert await sizes(first, bridge, last) == [3]
    assert await incidents(first, minor(bridge), last) == [[first, minor(bridge)], [last]]
    crowd = [minor(at(4, host=str(n))) for n in range(20)]
    found = await of_events([first, minor(bridge), last, *crowd])
    assert [(one.severity, one.count, one.major) for one in found] == [
        ("major", 1, 1),
        ("minor", 20, 0),
        ("major", 2, 1),
    ]


@pytest.mark.parametrize("seed", range(6))
async def test_every_order_of_arrival_gives_the_same_incidents(seed):
    rng = random.Random(seed)
    items = [marker(rng.randrange(400), service=rng.choice("ab")) for _ in range(3)]
    for number in range(90):
        minutes = rng.choice([rng.randrange(360), rng.randrange(200, 330), 239 + 2 * rng.random()])
        one = at(minutes, f"m{number}", host=str(rng.randrange(3 + seed)), service=rng.choice("abcdefgh"))
        later = proved(one, START + round((minutes + rng.uniform(1, 100)) * MINUTE))
        items += rng.choice([[one], [minor(one)], [minor(one), later]])

    async def state(batches):
        async with new_index() as index:
            for batch in batches:
                await add(index, batch, *[START + rng.randrange(7) * HOUR] * 2)
            await index.settle()
            tables = (
                "SELECT id, grouped, major, timestamp FROM breakouts ORDER BY id",
                "SELECT * FROM incidents ORDER BY id",
            )
            return await asyncio.gather(*map(index.database.rows, tables))

    breakouts, found = await state([items])
    rng.shuffle(items)
    assert await state(items[n : n + 4] for n in range(0, len(items), 4)) == [breakouts, found]
    assert Counter(row[1] for row in breakouts).keys() == {row[2] for row in found}
    assert 5 < len(found) < 80
    for began, last_began, name, major, _ in found:
        own = [row for row in breakouts if row[1] == name]
        assert (began, last_began) == (min(row[3] for row in own), max(row[3] for row in own))
        assert last_began - began <= LONGEST + 2 * GAP
        assert major == max(row[2] for row in own)


async def test_suspects_do_not_wait_for_the_past_to_be_grouped(monkeypatch):
    monkeypatch.setattr("breakoutd.index.incidents.MOST_GROWN", 1)
    events = [at(days * 1440) for days in range(3)]
    async with new_index() as index:
        await index.add_events([(one, clock.from_datetime(one.detected_at)) for one in events])
        grown = await Incidents(index, OpenRule(START + 9 * DAY, HOUR), store.Selection()).grown_since(0)
        assert [span.id for span in grown] == [events[-1].id]
        assert await index.settle(START + DAY), "the first day is still to be grouped"
