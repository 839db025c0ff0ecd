"""What each receiver is told, and how its answers are heeded."""

import json
import time
from email.utils import formatdate

import pytest

from breakoutd import telemetry
from breakoutd.index.deliveries import Deliveries, DeliveryState
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Note
from breakoutd.index.suspects import EXAMPLE, SUSPECTS, Suspect, write_suspects
from breakoutd.notify import http_sender, sender
from breakoutd.notify.labels import prometheus_labels
from breakoutd.notify.secrets import without_secrets
from tests.made_events import event, minor, minutes_ago, proved, revert
from tests.waiting import eventually

NO_WEBHOOK = {"webhook_url": None, "webhook_secret": None}


def suspects(incident, *found):
    return [Note(SUSPECTS, incident.id, 1, write_suspects([Suspect(**one) for one in found]))]


async def told(api, name, count):
    """Wait until the receiver is up to date, with this many breakouts open."""

    async def check():
        unfinished = await Deliveries(api.service.index, name).unfinished(OpenRule.now(api.service.settings))
        return len(unfinished) == count and all(one.told and one.open for one in unfinished)

    await eventually(check, f"{count} open breakouts to be told")


async def test_people_hear_of_a_breakout_once_it_is_major_however_old_its_start(notifying, receiver):
    slow, small, sentinel = (
        minor(event(minutes_ago(5000))),
        minor(event(minutes_ago(3), "b")),
        event(minutes_ago(1), "c"),
    )
    async with notifying() as api:
        await api.publish(slow, small, sentinel)
        await told(api, "webhook", 1)
        await api.publish(proved(slow, minutes_ago(0.1)))
        await told(api, "webhook", 2)
    assert receiver.ids() == [sentinel.id, slow.id]


async def test_with_notify_all_it_is_told_again_as_major_and_the_minor_alert_ends(notifying, receiver):
    small = minor(event(minutes_ago(9)))
    async with notifying(notify="all", alertmanager_url=receiver.url) as api:
        await api.publish(small)
        await told(api, "webhook", 1)
        await told(api, "alertmanager", 1)
        await api.publish(proved(small, minutes_ago(1)))
        await eventually(lambda: len(receiver.requests) == 4, "both to hear again")
    hooks = [request for request in receiver.requests if request.path == "/hook"]
    assert [hook.json["data"]["breakouts"][0]["severity"] for hook in hooks] == ["minor", "major"]
    assert hooks[0].headers["webhook-id"] != hooks[1].headers["webhook-id"]
    [first], [major, ended] = (request.json for request in receiver.requests if request.path != "/hook")
    assert ended["labels"] == first["labels"] == major["labels"] | {"severity": "minor"} != major["labels"]
    assert ended["endsAt"] < first["endsAt"] < major["endsAt"]


async def test_a_notification_waits_for_the_suspect_but_not_for_ever(notifying, receiver, monkeypatch):
    monkeypatch.setattr(sender, "SUSPECT_SECONDS", 600)
    waiting, named = event(minutes_ago(50)), event(minutes_ago(21))
    async with notifying() as api:
        # As after a restart or in a flood, the sender comes to them long after they were stored.
        await api.service.index.add_events([(one, minutes_ago(20)) for one in (waiting, named)])
        await eventually(lambda: telemetry.NOTIFY_PENDING.labels("webhook")._value.get() == 2, "both to be owed")
        await api.service.backend.put_notes(suspects(named, EXAMPLE))
        assert await eventually(receiver.ids, "the one with a suspect") == [named.id]
        monkeypatch.setattr(sender, "SUSPECT_SECONDS", 0.01)
        await told(api, "webhook", 2)
    assert [request.json["data"]["incident"]["summary"] for request in receiver.requests] == [
        "Suspect: service=db (query_seconds from 12.0 ms to 310 ms). 1 breakout in cpu",
        "1 breakout in cpu",
    ]


async def test_every_attempt_has_the_same_payload_though_the_incident_grows_and_the_service_restarts(
    notifying, receiver
):
    first, second = event(minutes_ago(5), host="a"), event(minutes_ago(4), "disk", host="a")
    receiver.answer = lambda body: 503
    async with notifying() as api:
        await api.publish(first)
        await eventually(lambda: receiver.requests, "an attempt")
        await api.publish(second)
        await api.service.backend.put_notes(suspects(first, EXAMPLE))
    receiver.answer = lambda body: 200
    async with notifying() as api:
        await told(api, "webhook", 2)
    *attempts, _ = receiver.requests
    assert len({(request.headers["webhook-id"], request.body) for request in attempts}) == 1 < len(attempts)
    assert receiver.ids() == [first.id, second.id]


async def test_gone_means_stop_and_nothing_is_lost_to_a_new_address(notifying, receiver, caplog):
    receiver.answer = lambda body: 410
    async with notifying() as api:
        await api.publish(event(minutes_ago(30)))
        await eventually(lambda: "410 Gone" in caplog.text, "the refusal")
        await api.publish(event(minutes_ago(1)))
        await eventually(lambda: telemetry.NOTIFY_PENDING.labels("webhook")._value.get() == 2, "both to be owed")
    assert len(receiver.requests) == 1
    receiver.answer = lambda body: 200
    async with notifying() as api:
        await told(api, "webhook", 2)


async def test_retry_after_is_followed(notifying, receiver):
    times, receiver.reply_headers = [], {"Retry-After": "1"}
    receiver.answer = lambda body: times.append(time.monotonic()) or (429 if len(times) == 1 else 200)
    async with notifying() as api:
        await api.publish(event(minutes_ago(1)))
        await told(api, "webhook", 1)
    assert times[1] - times[0] >= 1


def test_retry_after_may_be_a_date_or_nonsense():
    assert 50 < http_sender._seconds(formatdate(time.time() + 100, usegmt=True)) <= 100
    texts = ["", "soon", "-5", "nan", "9" * 30, formatdate(0)]
    assert [*map(http_sender._seconds, texts)] == [0, 0, 0, 0, http_sender.LONGEST_RETRY_AFTER, 0]


@pytest.mark.parametrize("status", [400, 500])
async def test_a_request_that_is_always_refused_slows_no_other(notifying, receiver, monkeypatch, status):
    receiver.answer = lambda body: status if b'"metric":"unwelcome"' in body else 200
    async with notifying() as api:
        monkeypatch.setattr(sender, "LAST_RETRY_SECONDS", 3600)
        await api.publish(event(minutes_ago(40), "unwelcome", host="a"))
        await eventually(lambda: len(receiver.requests) >= 3, "it to be tried again")
        for number in range(1, 16):  # A pause that doubled with each round would pass ten minutes.
            await api.publish(event(minutes_ago(39), f"m{number}", host="a"))
            await eventually(lambda n=number: len(receiver.ids()) == n, "the next breakout of the same incident")


async def test_what_the_first_release_told_is_ended_under_the_same_incident(notifying, receiver):
    old = event(minutes_ago(9))
    async with notifying(**NO_WEBHOOK) as api:
        await api.publish(old)
        await api.service.index.database.run(lambda db: db.execute("UPDATE breakouts SET incident = 'former'").rowcount)
        await api.service.backend.put_notes([Note("delivery to webhook", old.id, int(DeliveryState.TOLD), b"")])
        assert (await api.get("/v1/incidents/former")).json()["id"] == old.id
    async with notifying() as api:
        await api.publish(revert(old, minutes_ago(1)))
        [request] = await eventually(lambda: receiver.requests, "the end")
    assert (request.json["type"], request.json["data"]["incident"]["id"]) == ("breakouts.resolved", "former")


async def test_no_receiver_and_no_metric_gets_a_label_that_can_hold_a_secret(notifying, receiver):
    labels = {"process.command_args": "--pass hunter2", "instance": "https://me:hunter2@db/", "service": "api"}
    leaky = event(minutes_ago(1), **labels).model_copy(update={"members": [labels]})
    suspect = EXAMPLE | {"labels": labels, "evidence": [EXAMPLE["evidence"][0] | {"labels": labels}]}
    async with notifying(alertmanager_url=receiver.url, slack_url=receiver.url) as api:
        await api.service.backend.put_notes(suspects(leaky, suspect))
        await api.publish(leaky)
        await eventually(lambda: len(receiver.requests) == 3, "all three")
    for sent in [*(request.body.decode() for request in receiver.requests), json.dumps(prometheus_labels(leaky))]:
        assert "https://db/" in sent
        assert "hunter2" not in sent


def test_which_labels_can_hold_secrets():
    secret = ["process_command_line", "process.command", "cmdline", "db.connection_string", "url.full", "DB_PASSWORD"]
    secret += ["http.request.header.x-key", "auth_token", "apiKey", "client_secret", "process.environment_variable.A"]
    plain = ["host", "process.pid", "process.executable.name", "gen_ai.token.type", "command", "secret", "url.path"]
    assert list(without_secrets(dict.fromkeys(secret + plain, "x"))) == plain


def test_a_series_keeps_its_own_severity_label():
    labels = prometheus_labels(minor(event(minutes_ago(1), "log_lines", severity="error")))
    assert (labels["severity"], labels["breakout_severity"]) == ("error", "minor")
