import pytest

from tests.waiting import eventually
from tests.workload import START, stepped

ODD_NAME = "disk/<b>used</b> 100%'"


@pytest.fixture
async def client(running):
    """Three breakouts, at rows 200, 250 and 300, and one series that is still warming up."""
    async with running() as (_, client):
        samples = [
            *stepped("cpu", at=200, host="a", zone="eu"),
            *stepped("cpu", at=250, host="b", zone="eu"),
            *stepped(ODD_NAME, at=300, size=-20, **{'a."b': "c=d"}),
            *stepped("young", 37),
        ]
        reply = await client.post("/v1/samples", json=samples)
        assert (reply.status_code, reply.json()["accepted"]) == (202, 1537)

        async def settled():
            taken = sum(series["samples"] for series in (await client.get("/v1/series")).json()["items"])
            return taken == 1537 and len(await rows(client)) == 3

        await eventually(settled, "three breakouts")
        yield client


async def rows(client, **parameters):
    items = (await client.get("/v1/breakouts", params=parameters)).json()["items"]
    return [int(item["timestamp"][11:13]) * 60 + int(item["timestamp"][14:16]) for item in items]


async def test_breakouts_come_newest_first_and_can_be_filtered(client):
    assert await rows(client) == [300, 250, 200]
    assert await rows(client, metric="cpu") == [250, 200]
    assert await rows(client, metric=ODD_NAME) == [300]
    assert await rows(client, label=["zone=eu", "host=a"]) == [200]
    assert await rows(client, label='a."b=c=d') == [300]
    assert await rows(client, since=START + 250 * 60) == [300, 250]
    assert await rows(client, until="2024-01-01T05:10:00 01:00") == [200]
    assert await rows(client, metric="", label="", since="", until="", cursor="") == [300, 250, 200]


@pytest.mark.parametrize(("path", "count"), [("/v1/breakouts", 3), ("/v1/series", 4), ("/v1/metrics", 3)])
async def test_pages_add_up_to_the_whole_list(client, path, count):
    whole, paged, cursor = (await client.get(path)).json(), [], ""
    for _ in range(count):
        page = (await client.get(path, params={"limit": 1, "cursor": cursor})).json()
        paged, cursor = paged + page["items"], page["next"]
    assert (paged, cursor, whole["next"]) == (whole["items"], None, None)


async def test_a_breakout_leads_to_its_series_and_its_metric(client):
    event = (await client.get("/v1/breakouts")).json()["items"][0]
    assert (await client.get(f"/v1/breakouts/{event['id']}")).json() == event
    assert (event["direction"], round(event["before"]), round(event["after"])) == ("down", 50, 30)
    series = (await client.get(f"/v1/series/{event['series_id']}")).json()
    assert (series["metric"], series["breakouts"], series["alerting"]) == (ODD_NAME, [event], True)
    assert series["points"][-1] == ["2024-01-01T08:19:00Z", stepped(at=300, size=-20)[-1]["value"]]
    assert 0.7 < series["learned"]["noise"] < series["smallest_change"] < 5
    metric = (await client.get("/v1/metrics/disk/%3Cb%3Eused%3C%2Fb%3E%20100%25'")).json()
    assert ([one["series_id"] for one in metric["series"]], metric["breakouts"]) == ([event["series_id"]], [event])


async def test_a_series_shows_its_running_statistic(running):
    # The step has filled most of the newest `min_size` samples, but is not yet a breakout.
    sent = {"quiet": stepped("quiet", 300), "moving": stepped("moving", 300, at=286), "young": stepped("young", 37)}
    async with running() as (_, client):
        await client.post("/v1/samples", json=[sample for samples in sent.values() for sample in samples])

        async def listed():
            return (await client.get("/v1/series")).json()["items"]

        async def taken():
            return sum(series["samples"] for series in await listed()) == 637

        await eventually(taken, "every sample")
        details = [(await client.get(f"/v1/series/{series['series_id']}")).json() for series in await listed()]
    shown = {series["metric"]: series["statistic"] for series in details}
    assert shown["young"] is None
    assert 0 <= shown["quiet"] < 10 < 100 < shown["moving"]


async def test_series_can_be_filtered_and_say_why_they_cannot_alert(client):
    async def found(**parameters):
        return (await client.get("/v1/series", params=parameters)).json()["items"]

    assert [series["labels"]["host"] for series in await found(metric="cpu")] == ["a", "b"]
    assert [series["labels"]["host"] for series in await found(label="host=b")] == ["b"]
    assert [series["labels"]["host"] for series in await found(q="CPU host=a")] == ["a"]
    (young,) = await found(metric="young")
    assert (young["alerting"], young["reason"]) == (False, "warming up: 37 of 120 samples")
    assert {"metric": "cpu", "series_count": 2} in (await client.get("/v1/metrics")).json()["items"]


async def test_errors_are_problem_documents_that_name_the_cause(client):
    for path, status, cause in [
        ("/v1/breakouts/nope", 404, "'nope'"),
        ("/v1/series/0123456789abcdef", 404, "no series"),
        ("/v1/metrics/nope", 404, "no metric"),
        ("/v2/anything", 404, "/docs"),
        ("/v1/breakouts?limit=1001", 422, "limit"),
        ("/v1/breakouts?since=yesterday", 400, "since"),
        ("/v1/breakouts?cursor=é", 400, "cursor"),
        ("/v1/series?cursor=MTIz", 400, "cursor"),
        ("/v1/series?label=host", 400, "name=value"),
    ]:
        reply = await client.get(path)
        assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), path
        assert reply.json()["status"] == status
        assert cause in reply.json()["detail"]


async def test_no_prometheus_label_takes_a_users_text(client):
    exported = (await client.get("/metrics")).text
    assert "breakoutd_series 4.0" in exported
    assert "young" not in exported
    assert all(line.startswith(("#", "breakoutd_")) for line in exported.splitlines())
