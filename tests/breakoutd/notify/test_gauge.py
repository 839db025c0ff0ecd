import subprocess

from prometheus_client.parser import text_string_to_metric_families

from breakoutd.notify import gauge
from tests import needs
from tests.made_events import event, minutes_ago, revert
from tests.waiting import eventually

AWKWARD = {
    "k8s.pod": "a",
    "k8s_pod": "b",
    "direction": "rx",
    "__name__": "x",
    "9": 'q"\\\n',
    "größe": "x" * 999,
    "e": "",
}


async def scraped(client, count):
    """The label sets of the gauge, and the whole text, once `count` breakouts are open."""

    async def scrape():
        text = (await client.get("/metrics")).text
        return f"\nbreakoutd_open_breakouts {count}.0\n" in text and text

    text = await eventually(scrape, f"{count} open breakouts")
    [family] = (one for one in text_string_to_metric_families(text) if one.name == "breakoutd_breakout_open")
    return [sample.labels for sample in family.samples], text


async def test_the_gauge_lists_the_oldest_open_breakouts_up_to_its_cap(running, monkeypatch):
    monkeypatch.setattr(gauge, "MAX_SERIES", 3)
    events = [event(minutes_ago(30 - number), host=str(number)) for number in range(5)]
    async with running(ready=False) as (service, client):
        service.spawn(gauge.export_open_breakouts(service))
        await service.backend.publish([event(minutes_ago(600)), *reversed(events)])
        assert [labels["host"] for labels in (await scraped(client, 5))[0]] == ["0", "1", "2"]
        await service.backend.publish([revert(events[1], minutes_ago(1))])
        assert [labels["host"] for labels in (await scraped(client, 4))[0]] == ["0", "2", "3"]


async def test_any_labels_make_a_series_that_prometheus_takes(running):
    awkward = event(minutes_ago(1), "<b>cpu</b>", **AWKWARD)
    async with running(ready=False) as (service, client):
        service.spawn(gauge.export_open_breakouts(service))
        await service.backend.publish([awkward])
        [labels], text = await scraped(client, 1)
    assert labels == {
        "metric": "<b>cpu</b>",
        "kind": "shift",
        "direction": "up",
        "breakout": awkward.id,
        "severity": "major",
        "k8s_pod": "a",
        "exported_k8s_pod": "b",
        "exported_direction": "rx",
        "exported___name__": "x",
        "exported_9": 'q"\\\n',
        "gr__e": "x" * 256,
    }
    check = subprocess.run([needs.program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)  # noqa: ASYNC221
    assert check.returncode == 0, check.stdout + check.stderr
