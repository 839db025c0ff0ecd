import pytest

from breakoutd import clock
from breakoutd.api.parameters import to_cursor
from breakoutd.index.store import Note
from breakoutd.index.suspects import EXAMPLE, SUSPECTS, Suspect, write_suspects
from tests.made_events import MINUTE, event, minor, minutes_ago, proved, revert


@pytest.fixture
async def api(running):
    """`publish(*events)` and `get(path, **parameters)` on an embedded service."""
    async with running(ready=False) as (service, client):

        async def get(path="/v1/incidents", status=200, **parameters):
            reply = await client.get(path, params=parameters)
            assert reply.status_code == status, reply.text
            return reply.json()

        client.service, client.read = service, get
        client.publish = lambda *events: service.backend.publish(events)
        yield client


def ids(breakouts):
    return [one["id"] if isinstance(one, dict) else one.id for one in breakouts]


async def open_ids(api):
    return sorted(ids(one for found in (await api.read(open=True))["items"] for one in found["breakouts"]))


async def test_an_incident_has_what_its_breakouts_share_and_the_earliest_and_largest_first(api):
    began = minutes_ago(10)
    late = event(began + MINUTE, "errors", after=4000, service="api", zone="a")
    small = event(began, after=50, service="api", zone="a", host="1")
    large = event(began, after=4, service="api", zone="b", host="2")
    from_zero = event(began, before=0, service="api", zone="a", host="3")
    await api.publish(late)
    await api.publish(small, large, from_zero, event(minutes_ago(600), "disk"))

    recent, old = (await api.read())["items"]
    assert ids(recent["breakouts"]) == ids([from_zero, large, small, late])
    assert (recent["id"], recent["count"], recent["open"]) == (late.id, 4, 4)
    assert (recent["labels"], recent["metrics"]) == ({"service": "api"}, ["cpu", "errors"])
    assert (old["metrics"], old["open"]) == (["disk"], 0)
    assert await api.read(f"/v1/incidents/{small.id}") == recent | {"next": None}
    await api.read("/v1/incidents/unknown", 404)


async def test_filters_narrow_an_incident_to_the_breakouts_that_pass(api):
    began = minutes_ago(10)
    rise = event(began, "Größe.100%", host="Web-1", app="a")
    fall = event(began + MINUTE, after=1, host="db", app="a")
    old = event(minutes_ago(600), "cpu", host="db")
    await api.publish(rise, fall, old)
    between = clock.to_datetime(began + 1).isoformat()
    for filters, wanted in [
        ({"q": "GRÖßE host=web"}, [rise]),
        ({"q": "%"}, [rise]),
        ({"q": "_"}, []),
        ({"metric": "cpu"}, [fall, old]),
        ({"label": "host=db", "direction": "up"}, [old]),
        ({"open": True}, [rise, fall]),
        ({"since": between}, [fall]),
        ({"until": between}, [rise, old]),
    ]:
        items = (await api.read(**filters))["items"]
        assert ids(one for item in items for one in item["breakouts"]) == ids(wanted), filters
        assert sum(item["count"] for item in items) == len(wanted)


async def test_paging_gives_every_incident_and_breakout_once(api):
    apart = [event(minutes_ago(60 * hours), "rare" if hours % 120 == 0 else "cpu") for hours in range(1, 250)]
    began = minutes_ago(5)
    together = [event(began, before=number % 3, host=str(number)) for number in range(25)]
    await api.publish(*apart, together[0])
    await api.publish(*together)

    async def every(path, field, **parameters):
        pages = [await api.read(path, **parameters)]
        while pages[-1]["next"]:
            pages.append(await api.read(path, **parameters, cursor=pages[-1]["next"]))
        return ids(item for page in pages for item in page[field])

    assert await every("/v1/incidents", "items", limit=150) == ids([together[0], *apart])
    assert await every("/v1/incidents", "items", limit=1, q="rare") == ids([apart[119], apart[239]])
    assert sorted(await every(f"/v1/incidents/{together[7].id}", "breakouts", limit=4)) == sorted(ids(together))
    await api.read(status=400, cursor="nonsense")


async def test_a_return_closes_what_it_undoes_and_opens_nothing(api):
    first, second = event(minutes_ago(45)), event(minutes_ago(40), before=60, after=90)
    spread, other = event(minutes_ago(39), kind="spread"), event(minutes_ago(38), "disk")
    await api.publish(first, second, spread, other)
    assert await open_ids(api) == sorted(ids([first, second, spread, other]))

    back = revert(first, minutes_ago(20))
    await api.publish(back)
    assert await open_ids(api) == sorted(ids([spread, other]))
    recovery, _, incident = (await api.read())["items"]
    assert (recovery["returns"], incident["reverted"], incident["breakouts"][1]["reverted_by"]) == (1, 2, back.id)

    again = revert(back, minutes_ago(5))
    await api.publish(again)
    assert again.id in await open_ids(api)


async def test_losing_a_level_that_held_for_days_is_a_breakout_like_any_other(api):
    improvement = event(minutes_ago(7 * 24 * 60), before=60, after=40)
    regression = revert(improvement, minutes_ago(5))
    await api.publish(improvement, regression)
    assert await open_ids(api) == [regression.id]


async def test_an_incident_goes_when_its_last_breakout_is_past_retention(api):
    first, second = event(minutes_ago(9)), event(minutes_ago(8), after=99)
    await api.service.index.add_events([(first, minutes_ago(7)), (second, minutes_ago(5))])
    await api.service.index.prune(minutes_ago(6))
    assert ids((await api.read(f"/v1/incidents/{first.id}"))["breakouts"]) == [second.id]
    await api.service.index.prune(minutes_ago(4))
    assert await api.service.index.database.rows("SELECT * FROM incidents") == []


async def test_an_incident_shows_the_markers_just_before_it_that_may_concern_it(api):
    began = minutes_ago(10)
    await api.publish(event(began, service="api", host="1"), event(began + MINUTE, service="api", host="2"))
    for minutes, text, labels in [
        (-90, "too early", {}),
        (-20, "for all", {}),
        (-3, "for one host", {"host": "2", "version": "7"}),
        (-2, "for another service", {"service": "shop"}),
        (-1, "for the service", {"service": "api"}),
        (5, "too late", {}),
    ]:
        await api.post("/v1/markers", json={"time": began + minutes * MINUTE, "text": text, "labels": labels})
    [incident] = (await api.read())["items"]
    assert [marker["text"] for marker in incident["markers"]] == ["for the service", "for one host", "for all"]


async def test_severity_selects_incidents_and_a_major_one_leads_with_its_major_breakouts(api):
    evidence, major = minor(event(minutes_ago(9), "disk", host="a")), event(minutes_ago(8), host="a")
    small = minor(event(minutes_ago(5), host="b"))
    await api.publish(evidence, major, small)
    assert ids((await api.read())["items"]) == [small.id, major.id]
    assert ids((await api.read(severity="minor"))["items"]) == [small.id]
    [incident] = (await api.read(severity="major"))["items"]
    assert (ids(incident["breakouts"]), incident["metrics"]) == ([major.id, evidence.id], ["cpu", "disk"])
    assert (incident["severity"], incident["count"], incident["major"]) == ("major", 2, 1)
    await api.publish(proved(small, minutes_ago(1)))
    assert ids((await api.read(severity="major"))["items"]) == [small.id, major.id]
    assert (await api.get("/v1/incidents?severity=grave")).status_code in (400, 422)


async def test_suspects_stay_with_an_incident_that_merges_into_another(api):
    first, second = event(minutes_ago(20), host="a"), event(minutes_ago(8), service="s")
    await api.publish(first)
    await api.publish(second)
    await api.service.backend.put_notes([Note(SUSPECTS, second.id, 1, write_suspects([Suspect(**EXAMPLE)]))])
    assert [one["suspects"] for one in (await api.read())["items"]] == [[EXAMPLE], None]
    await api.publish(event(minutes_ago(14), host="a", service="s"))
    merged = await api.read(f"/v1/incidents/{second.id}")
    assert (merged["id"], merged["count"], merged["suspects"]) == (first.id, 3, [EXAMPLE])


async def test_the_end_of_a_long_silence_opens_nothing_and_closes_no_shift(api):
    silence = event(minutes_ago(5000), after=0, kind="silence")
    shift = event(minutes_ago(3))
    await api.publish(silence, shift, revert(silence, minutes_ago(1)))
    assert await open_ids(api) == [shift.id]


async def test_the_first_releases_cursors_go_on_where_they_left_off(api):
    began = minutes_ago(10)
    older, first, second = event(minutes_ago(500)), event(began, host="a"), event(began + 1, "disk", host="a")
    await api.publish(older, first, second)
    assert ids((await api.read(cursor=to_cursor(began)))["items"]) == [older.id]
    rest = await api.read(f"/v1/incidents/{first.id}", cursor=to_cursor((began, -0.5, first.id)))
    assert ids(rest["breakouts"]) == [second.id]


async def test_minor_evidence_keeps_no_major_incident_open(api):
    major, evidence = event(minutes_ago(40), host="a"), minor(event(minutes_ago(39), "disk", host="a"))
    await api.publish(major, evidence)
    [found] = (await api.read(severity="major", open=True, metric="disk"))["items"]
    assert (found["major"], found["open_major"]) == (0, 1)
    await api.publish(revert(major, minutes_ago(1)))
    assert (await api.read(severity="major", open=True))["items"] == []
    [found] = (await api.read(open=True))["items"]
    assert (found["open"], found["open_major"]) == (1, 0)
