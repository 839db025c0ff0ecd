import asyncio
import contextlib

from breakoutd import clock
from breakoutd.api.replicas import Replicas
from breakoutd.api.suspect_keeper import keep_suspects
from breakoutd.errors import Unavailable
from tests.made_events import event, minor, minutes_ago
from tests.scenes import MOMENT, around, chain
from tests.waiting import eventually


async def push(service, client, samples):
    """Returns once they are in the windows."""
    assert (await client.post("/v1/samples", json=samples)).status_code == 202
    wanted = {(one["metric"], *sorted(one["labels"].items())): one["timestamp"] for one in samples}

    async def taken():
        states = (await client.get("/v1/series", params={"limit": 1000})).json()["items"]
        last = {(one["metric"], *one["labels"].items()): one["last_timestamp"] for one in states}
        return all(last.get(key) == f"{clock.to_datetime(time * 10**6):%FT%TZ}" for key, time in wanted.items())

    await eventually(taken, "the samples")


@contextlib.asynccontextmanager
async def keeping(service):
    replicas = Replicas(service)
    task = asyncio.create_task(keep_suspects(service, replicas))
    try:
        yield
        assert not task.done(), task.exception()
    finally:
        task.cancel()
        await replicas.close()


async def test_what_changed_during_warm_up(running):
    async with running() as (service, client):
        assert (await client.get("/v1/suspects")).json()["summary"] == "There is no incident to explain. Give a time."
        await push(service, client, chain(before=10, after=4))
        for name in ("db", "mail"):
            await client.post("/v1/markers", json={"time": MOMENT - 60, "text": name, "labels": {"service": name}})
        found = (await client.get("/v1/suspects", params={"at": MOMENT})).json()
        assert (found["at"], found["compared"]) == ("2024-01-01T03:20:00Z", 8)
        assert [(one["labels"], [marker["text"] for marker in one["markers"]]) for one in found["items"][:2]] == [
            ({"service": "db"}, ["db"]),
            ({"service": "api"}, []),
        ]
        narrow = await client.get("/v1/suspects", params={"at": MOMENT, "by": "env", "label": "service=api"})
        assert (narrow.json()["compared"], narrow.json()["items"][0]["labels"]) == (2, {"env": "prod"})
        for at in ("noon", "-1e30", "nan", "0001-01-01T00:00:00+12:00", "9999-12-31T23:59:59-12:00"):
            assert (await client.get("/v1/suspects", params={"at": at})).status_code == 400


async def test_an_incident_keeps_its_suspects_and_gains_more_as_it_grows(running):
    async with running() as (service, client), keeping(service):

        async def suspects():
            incidents = (await client.get("/v1/incidents")).json()["items"]
            return [[one["labels"]["service"] for one in incident["suspects"] or ()] for incident in incidents]

        async def become(expected):
            async def matches():
                return await suspects() == expected

            await eventually(matches, expected)

        samples = chain(before=150, after=40, host="one")
        await push(service, client, [one for one in samples if one["labels"]["service"] != "db"])
        await become([["api", "web"]])
        await push(service, client, [one for one in samples if one["labels"]["service"] == "db"])
        await become([["db", "api", "web"]])
        largest = (await client.get("/v1/suspects")).json()
        assert (largest["at"], largest["items"][0]["labels"]) == ("2024-01-01T03:20:00Z", {"service": "db"})

        await push(service, client, chain(before=-40, after=300, host="one"))
        assert (await client.get("/v1/suspects", params={"at": MOMENT})).json()["compared"] == 0
        assert await suspects() == [["db", "api", "web"]]


async def test_the_notable_series_come_first(running):
    async with running(resolve_after="3650d") as (service, client):
        samples = [one for name in "abcd" for one in around(name, 10)]
        await push(service, client, samples + around("moving", 10, 30, after=9) + around("broke", 10, 30, 150, 100))

        async def ordered():
            page = (await client.get("/v1/series", params={"order": "notable", "limit": 2})).json()
            return ([one["metric"] for one in page["items"]], page["next"]) == (["broke", "moving"], None)

        await eventually(ordered, "the order")


async def test_a_series_shows_its_history_and_what_is_forming(running):
    async with running() as (service, client):
        await push(service, client, around("load", 100, 150, before=1000, after=11))
        [state] = (await client.get("/v1/series")).json()["items"]
        assert state["forming"].endswith("for 11 of 18 samples")
        history = (await client.get(f"/v1/series/{state['series_id']}")).json()["history"]
        assert len(history) >= 12
        assert all(99 < median < 101 for _, median in history)


async def test_queries_that_wait_for_a_busy_shard_hold_up_nothing_else(running):
    async with running() as (service, client):
        await push(service, client, chain())
        with service.workers[0].shard.lock:
            paths = ["/v1/series", "/v1/metrics", f"/v1/suspects?at={MOMENT}"] * 15
            waiting = [asyncio.create_task(client.get(path)) for path in paths]
            for n in range(10):
                assert (
                    await asyncio.wait_for(client.post("/v1/samples", json=around("new", n)), 30)
                ).status_code == 202
                assert (await client.get("/healthz")).status_code == 200
            assert not any(task.done() for task in waiting)
        assert {reply.status_code for reply in await asyncio.gather(*waiting)} == {200}


async def named(client):
    """For each incident, the services that are its suspects."""
    found = [incident["suspects"] for incident in (await client.get("/v1/incidents")).json()["items"]]
    return None if None in found else [[one["labels"]["service"] for one in suspects] for suspects in found]


async def test_an_incident_has_suspects_while_a_replica_is_away_and_better_ones_after(running, monkeypatch):
    async def away(*_):
        raise Unavailable("a replica cannot be reached", "replica")

    async def has_the_cause():
        return "db" in (await named(client))[0]

    async with running() as (service, client), keeping(service):
        await push(service, client, chain())
        monkeypatch.setattr(Replicas, "ask", away)
        await service.backend.publish([event(MOMENT * 10**6, "errors", service="web")])
        assert await eventually(lambda: named(client), "suspects") == [["web"]]
        monkeypatch.undo()
        await eventually(has_the_cause, "the windows to be asked")


async def test_every_open_incident_gets_suspects_however_many_came_at_once(running, monkeypatch):
    monkeypatch.setattr("breakoutd.index.incidents.MOST_GROWN", 1)
    async with running() as (service, client), keeping(service):
        await service.backend.publish([event(minutes_ago(1 + 20 * n), service=name) for n, name in enumerate("abc")])
        assert await eventually(lambda: named(client), "suspects") == [["a"], ["b"], ["c"]]


async def test_newer_minor_incidents_do_not_hide_the_major_one(running, monkeypatch):
    monkeypatch.setattr("breakoutd.api.suspects.NEWEST_INCIDENTS", 1)
    async with running() as (service, client):
        await service.backend.publish([event(minutes_ago(30), host="a"), minor(event(minutes_ago(1), host="b"))])
        assert (await client.get("/v1/suspects")).json()["items"][0]["labels"] == {"host": "a"}
