import base64
import logging
import threading

import pytest

from breakoutd import telemetry
from breakoutd.errors import UserError
from breakoutd.notify import alertmanager, http_sender, outbox
from breakoutd.settings import load_settings
from tests.made_events import event, minutes_ago, revert
from tests.manual import example
from tests.receiver import SECRET
from tests.waiting import eventually, free_port


def measured(name, receiver="webhook"):
    return telemetry.REGISTRY.get_sample_value(f"breakoutd_{name}", {"receiver": receiver}) or 0


async def test_one_deploy_is_one_request_that_the_documented_check_accepts(notifying, receiver):
    began = minutes_ago(5)
    events = [event(began, service="api", host=str(number)) for number in range(200)]
    async with notifying(public_url="https://example.com/breakoutd/") as api:
        await api.post("/v1/markers", json={"time": began - 1, "text": "Deploy 7"})
        await api.publish(*events)
        [request] = await eventually(lambda: receiver.requests, "a request")

    data = request.json["data"]
    assert sorted(receiver.ids()) == sorted(one.id for one in events)
    assert data["incident"]["summary"] == "200 breakouts in cpu {service=api}, near: Deploy 7"
    assert data["incident"]["url"] == f"https://example.com/breakoutd/#/incidents/{events[0].id}"
    assert data["breakouts"][0]["summary"].endswith("service=api} up 50%, from 40.0 to 60.0")
    documented = {}
    exec(example("notifications.md", "python"), documented)
    assert documented["is_genuine"](SECRET, request.headers, request.body)
    assert not documented["is_genuine"](SECRET, request.headers, request.body + b" ")


async def test_a_breakout_ends_by_a_revert_or_when_its_time_is_up(notifying, receiver):
    reverted = event(minutes_ago(1), "reverted")
    async with notifying(resolve_after="10m") as api:
        lasting = event(minutes_ago(9), "lasting")
        await api.publish(reverted, lasting)
        await eventually(lambda: len(receiver.ids()) == 2, "both to open")
        back = revert(reverted, minutes_ago(0.5))
        await api.publish(back)
        await eventually(lambda: receiver.ids("resolved"), "the revert")
        api.service.settings.resolve_after = 300
        await eventually(lambda: len(receiver.ids("resolved")) == 2, "the time to be up")
    ended = [(one["id"], one["open"], one["reverted_by"]) for one in receiver.taken("resolved")]
    assert ended == [(reverted.id, False, back.id), (lasting.id, False, None)]
    assert len(receiver.ids()) == 2


async def test_old_history_pages_nobody(notifying, receiver):
    old, live = event(minutes_ago(500)), event(minutes_ago(1))
    async with notifying() as api:
        await api.publish(old, revert(old, minutes_ago(400)), event(minutes_ago(62), "just too old"), live)
        await eventually(receiver.ids, "the live breakout")
    assert (receiver.ids(), len(receiver.requests)) == ([live.id], 1)


async def test_delivery_is_retried_across_a_restart_and_then_never_repeated(notifying, receiver, caplog):
    first, second = event(minutes_ago(5)), event(minutes_ago(4), "memory")
    receiver.answer = lambda body: 503
    failures = measured("notification_failures_total")
    async with notifying() as api:
        await api.publish(first)
        await eventually(lambda: measured("notification_failures_total") >= failures + 3, "three attempts")
        assert (await api.get("/readyz")).status_code == 200
        assert measured("notifications_pending") == 1
    assert [record.getMessage() for record in caplog.records] == [
        "cannot notify webhook: it answered 503; trying again"
    ]

    receiver.answer = lambda body: 200
    async with notifying():
        await eventually(lambda: measured("notifications_pending") == 0, "the delivery")
    assert len({request.headers["webhook-id"] for request in receiver.requests}) == 1
    async with notifying() as api:
        await api.publish(second)
        await eventually(lambda: second.id in receiver.ids(), "the next breakout")
    assert receiver.ids() == [first.id, second.id]


async def test_a_breakout_that_ended_during_an_outage_is_told_only_as_ended(notifying, receiver):
    missed = event(minutes_ago(5))
    receiver.answer = lambda body: 500 if b"breakouts.opened" in body else 200
    async with notifying() as api:
        await api.publish(missed)
        await eventually(lambda: receiver.requests, "an attempt")
        await api.publish(revert(missed, minutes_ago(1)))
        assert await eventually(lambda: receiver.ids("resolved"), "the end") == [missed.id]


async def test_it_gives_up_on_a_breakout_that_ended_long_ago(notifying, receiver, monkeypatch):
    receiver.answer = lambda body: 500
    async with notifying() as api:
        await api.publish(event(minutes_ago(30)))
        await eventually(lambda: measured("notifications_pending") == 1 and receiver.requests, "an attempt")
        monkeypatch.setattr(outbox, "GIVE_UP", 0)
        api.service.settings.resolve_after = 60
        await eventually(lambda: measured("notifications_pending") == 0, "it to give up")


async def test_a_refused_request_does_not_block_the_others(notifying, receiver):
    receiver.answer = lambda body: 400 if b"unwelcome" in body else 200
    welcome = event(minutes_ago(1))
    async with notifying() as api:
        await api.publish(event(minutes_ago(40), "unwelcome"), welcome)
        assert await eventually(receiver.ids, "the other incident") == [welcome.id]


async def test_a_receiver_that_hangs_is_left_and_tried_again(notifying, receiver, monkeypatch, caplog):
    monkeypatch.setattr(http_sender, "REQUEST_SECONDS", 0.2)
    released = threading.Event()
    receiver.answer = lambda body: 200 if released.wait(60) else 500
    async with notifying() as api:
        await api.publish(event(minutes_ago(1)))
        await eventually(lambda: "did not answer" in caplog.text, "the attempt to time out")
        released.set()
        await eventually(lambda: measured("notifications_pending") == 0, "the delivery")


async def test_a_bad_certificate_setting_is_named(notifying, receiver, monkeypatch, caplog, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent.pem"))
    async with notifying() as api:
        await api.publish(event(minutes_ago(1)))
        await eventually(lambda: "SSL_CERT_FILE" in caplog.text, "the cause in the log")
        monkeypatch.delenv("SSL_CERT_FILE")
        await eventually(receiver.ids, "the delivery")


@pytest.mark.parametrize(("limit", "sizes"), [(2**20, [200, 200, 50]), (100_000, [100, 100, 100, 100, 50])])
async def test_a_large_incident_goes_in_requests_that_the_receiver_takes(notifying, receiver, limit, sizes):
    receiver.answer = lambda body: 413 if len(body) > limit else 200
    began = minutes_ago(5)
    async with notifying() as api:
        await api.publish(*(event(began, host=str(number)) for number in range(450)))
        await eventually(lambda: len(set(receiver.ids())) == 450, "every breakout")
    assert [len(request.json["data"]["breakouts"]) for request in receiver.requests if request.status == 200] == sizes


async def test_every_alertmanager_hears_again_and_no_credential_is_logged(notifying, receiver, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "breakoutd")
    monkeypatch.setattr(alertmanager, "REPEAT_SECONDS", 0.05)
    urls = f"http://user:hunter2@127.0.0.1:{free_port()}/, {receiver.url.replace('//', '//user:hunter2@')}/prefix"
    began = minutes_ago(20)
    first, second = event(began, host="a"), event(minutes_ago(5), service="b")
    async with notifying(alertmanager_url=urls, webhook_url=None, webhook_secret=None) as api:
        await api.publish(first, second)
        await eventually(lambda: len(receiver.requests) >= 4, "repeats")
        await api.publish(
            event(minutes_ago(12), host="a", service="b", role="between")
        )  # The two incidents become one.
        await eventually(lambda: sum(b"between" in request.body for request in receiver.requests) > 2, "repeats")

    label_sets = {tuple(alert["labels"].items()) for request in receiver.requests for alert in request.json}
    assert len(label_sets) == 3, "an alert must keep its labels, or Alertmanager takes it for another"
    assert receiver.requests[0].path == "/prefix/api/v2/alerts"
    assert receiver.requests[0].headers["authorization"] == f"Basic {base64.b64encode(b'user:hunter2').decode()}"
    assert "cannot notify alertmanager: it cannot be reached (Connection refused)" in caplog.text
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"webhook_url": "http://127.0.0.1/hunter2"}, "go together"),
        ({"webhook_url": "ftp://user:hunter2@127.0.0.1", "webhook_secret": "x"}, "webhook_url: give a URL"),
        ({"webhook_url": "http://127.0.0.1", "webhook_secret": "whsec_hunter2!"}, "base64"),
        ({"alertmanager_url": "http://127.0.0.1:hunter2"}, "alertmanager_url: give a URL"),
        ({"alertmanager_url": "http://127.0.0.1:9093,hunter2"}, "alertmanager_url: give a URL"),
    ],
)
def test_a_bad_receiver_is_refused_at_the_start_without_being_quoted(settings, cause):
    with pytest.raises(UserError, match=cause) as refusal:
        load_settings(**settings)
    assert "hunter2" not in str(refusal.value)
