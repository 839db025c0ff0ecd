"""When a Slack channel hears of an incident, and in which words."""

import contextlib

import pytest

from breakoutd.index.suspects import EXAMPLE
from breakoutd.notify import slack
from breakoutd.notify.outbox import Outbox
from tests.breakoutd.notify.test_receivers import NO_WEBHOOK, suspects, told
from tests.made_events import event, minor, minutes_ago, proved, revert
from tests.waiting import eventually


@pytest.fixture
def to_slack(notifying, receiver, monkeypatch):
    """Like `notifying`. `await api.news(*events)` publishes them, and gives the lines of each message that follows."""
    monkeypatch.setattr(slack, "SPACING_SECONDS", 0)
    rounds, due = [], Outbox.due

    async def counted(*arguments):
        rounds.append(batches := await due(*arguments))
        return batches

    monkeypatch.setattr(Outbox, "due", counted)

    @contextlib.asynccontextmanager
    async def run(**settings):
        async with notifying(slack_url=receiver.url, **NO_WEBHOOK, **settings) as api:

            async def news(*events):
                before = len(receiver.requests)
                await api.publish(*events)
                rounds.clear()
                await eventually(lambda: [] in rounds[1:], "a whole round with nothing to send")
                return [request.json["text"].splitlines() for request in receiver.requests[before:]]

            api.news = news
            yield api

    return run


async def test_slack_gets_one_message_when_an_incident_opens_and_one_when_it_ends(to_slack, receiver):
    began = minutes_ago(30)
    first = [event(began + n, service="api", host=f"<!channel>&{n}") for n in range(250)]
    late = event(minutes_ago(25), "errors", service="api")
    async with to_slack(public_url="https://example.com") as api:
        await api.service.backend.put_notes(suspects(first[0], EXAMPLE))
        [opened] = await api.news(*first)
        assert await api.news(late) == []
        assert await api.news(*(revert(one, minutes_ago(2)) for one in first)) == []
        [ended] = await api.news(revert(late, minutes_ago(1)))
        await told(api, "slack", 0)
    suspect = "Suspect: service=db (query_seconds from 12.0 ms to 310 ms)."
    assert opened[0] == f":red_circle: *Incident* {suspect} 250 breakouts in cpu {{service=api}}"
    assert opened[1].startswith("• cpu {host=&lt;!channel&gt;&amp;0, service=api} up 50%, from 40.0 to 60.0")
    assert opened[4:] == ["• and 247 more", f"<https://example.com/#/incidents/{first[0].id}|Open the incident>"]
    assert ended[0].startswith(f":large_green_circle: *Incident ended* {suspect}")
    assert ended[1:] == ["Every series is back where it was.", opened[-1]]


async def test_slack_says_when_time_ran_out_and_a_final_refusal_is_not_retried(to_slack, receiver, caplog):
    receiver.answer = lambda body: 200 if b"ended" in body else 400
    async with to_slack() as api:
        await api.publish(event(minutes_ago(30)))
        await told(api, "slack", 1)
        api.service.settings.resolve_after = 60
        await told(api, "slack", 0)
    assert [request.status for request in receiver.requests] == [400, 200]
    assert "1 of 1 changes have not gone back" in receiver.requests[1].json["text"]
    assert "it answered 400, which is final" in caplog.text


async def test_slack_does_not_call_a_series_back_that_broke_out_again(to_slack, receiver):
    up = event(minutes_ago(30))
    back = revert(up, minutes_ago(27))
    async with to_slack() as api:
        await api.publish(up, back, revert(back, minutes_ago(24)))
        await told(api, "slack", 1)
        api.service.settings.resolve_after = 60
        await told(api, "slack", 0)
    assert "1 of 3 changes have not gone back" in receiver.requests[-1].json["text"]


def on_one_host(count, metric="cpu", ago=20):
    return [event(minutes_ago(ago), metric, host="a", core=str(number)) for number in range(count)]


async def test_it_hears_again_when_many_join_a_small_incident_even_across_a_restart(to_slack):
    cores = on_one_host(6)
    async with to_slack() as api:
        [opened] = await api.news(event(minutes_ago(21), "gc_pause", host="a"))
        assert await api.news(*cores[:4]) == []
    async with to_slack() as api:
        [grown] = await api.news(*cores[4:])
    assert grown[0] == ":red_circle: *Incident has grown* 7 breakouts in cpu and 1 more {host=a}"
    assert [line.split()[1] for line in grown[1:4]] == ["cpu"] * 3
    assert grown[4:] == ["• and 4 more", opened[-1]]


@pytest.mark.parametrize("flapping", [False, True])
async def test_it_hears_of_growth_twice_at_most(to_slack, flapping):
    heard = []
    async with to_slack() as api:
        await api.news(event(minutes_ago(21), "gc_pause", host="a"))
        for number, size in enumerate([5, 17, 1, 100, 5, 500]):
            joining = on_one_host(size, f"m{number}")
            heard.append(len(await api.news(*joining)))
            if flapping and heard[-1]:
                assert await api.news(*(revert(one, minutes_ago(19)) for one in joining)) == []
    assert heard == [1, 0, 1, 0, 0, 0]


async def test_minor_breakouts_are_no_growth_and_an_incident_becomes_major_once(to_slack):
    first, *others = map(minor, on_one_host(12))
    async with to_slack(notify="all") as api:
        [opened] = await api.news(first)
        assert await api.news(*others) == []
        [major] = await api.news(proved(others[0], minutes_ago(2)))
        assert await api.news(proved(first, minutes_ago(1))) == []
    assert [lines[0].split("*")[1] for lines in (opened, major)] == ["Minor incident", "Incident"]
