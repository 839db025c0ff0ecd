"""Real samples to real receivers: Alertmanager itself, and a webhook fed by two replicas."""

import subprocess

import httpx
import pytest
import yaml

from tests import needs
from tests.live_workload import MAJOR, RETURN, live
from tests.manual import example
from tests.receiver import Receiver
from tests.waiting import free_port, port_is_open, until
from tests.workload import stepped


class Alertmanager:
    """With the route that the docs give, made to send its pages at once to `pager`."""

    def __init__(self, folder, pager):
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"
        config = yaml.safe_load(example("notifications.md", "yaml"))
        config["route"]["routes"][0] |= {"group_wait": "1s", "group_interval": "1s"}
        config["receivers"] = [{"name": config["route"]["receiver"], "webhook_configs": [{"url": pager.url}]}]
        (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))

    def start(self):
        flags = ["--config.file=alertmanager.yml", "--storage.path=data", "--cluster.listen-address="]
        command = [needs.program("prometheus-alertmanager"), *flags, f"--web.listen-address=127.0.0.1:{self.port}"]
        self.process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        until(lambda: port_is_open(self.port), "Alertmanager to listen")

    def alerts(self):
        return httpx.get(f"{self.url}/api/v2/alerts", trust_env=False).raise_for_status().json()


@pytest.fixture
def receiver():
    with Receiver() as started:
        yield started


@pytest.fixture
def alertmanager(tmp_path, receiver):
    made = Alertmanager(tmp_path, receiver)
    yield made
    if made.process:
        made.process.kill()
        made.process.wait()


def test_alertmanager_that_was_down_pages_once_for_an_incident_and_later_resolves_it(serve, alertmanager, receiver):
    hosts = [
        live("<b>cpu</b>", seed, MAJOR, **{"host.name": f"web-{seed}", "alertname": "theirs"}) for seed in range(3)
    ]
    service = serve(alertmanager_url=alertmanager.url)
    service.http.post("/v1/samples", json=[*stepped("old"), *(sample for one in hosts for sample in one[:RETURN])])
    service.wait_for_metric("notifications_pending", 3)
    service.wait_for_metric("notification_failures_total", 1)
    service.wait_for_metric("open_breakouts", 3)
    assert service.http.get("/readyz").status_code == 200
    service.kill()

    alertmanager.start()
    service.start()
    # Alertmanager does not wait to group alerts that began earlier, so it may send a part of the group first.
    until(lambda: receiver.requests and len(receiver.requests[-1].json["alerts"]) == 3, "a page with every host")
    page = receiver.requests[-1].json
    assert {request.json["groupKey"] for request in receiver.requests} == {page["groupKey"]}
    assert (page["status"], page["commonLabels"]["metric"]) == ("firing", "<b>cpu</b>")
    assert sorted(alert["labels"]["host_name"] for alert in page["alerts"]) == ["web-0", "web-1", "web-2"]
    alert = page["alerts"][0]
    assert alert["annotations"]["summary"].endswith("up 200%, from 40.0 to 120")
    assert alert["generatorURL"] == f"{service.url}/#/breakouts/{alert['labels']['breakout']}"
    assert len(alertmanager.alerts()) == 3

    service.http.post("/v1/samples", json=[sample for one in hosts for sample in one[RETURN:]])
    until(lambda: receiver.requests[-1].json["status"] == "resolved", "the page to be resolved")
    assert alertmanager.alerts() == []
    until(lambda: service.metric("open_breakouts") == 0, "the gauge to fall")


def test_one_replica_delivers_and_the_other_takes_over_without_repeats(serve, apache_kafka, receiver):
    replicas = [serve(**apache_kafka.settings, **receiver.settings) for _ in range(2)]
    until(lambda: sorted(replica.metric("partitions") for replica in replicas) == [1, 2], "the work to be shared")
    first, second = live("first", size=MAJOR), live("second", size=MAJOR)
    replicas[0].http.post("/v1/markers", json={"time": first[250]["timestamp"], "text": "Deploy"})
    until(lambda: replicas[1].items("/v1/markers"), "the marker on the other replica")
    replicas[0].http.post("/v1/samples", json=first[:RETURN])
    [sender] = until(lambda: [one for one in replicas if one.metric("notifications_total")], "a delivery")
    [other] = (replica for replica in replicas if replica is not sender)
    other.wait_for_metric("open_breakouts", 1)
    until(lambda: other.items("/v1/incidents") == sender.items("/v1/incidents"), "the replicas to agree")

    sender.kill()
    other.http.post("/v1/samples", json=[*first[RETURN:], *second[:RETURN]])
    other.wait_for_metric("notifications_total", 2)
    assert [breakout["metric"] for breakout in receiver.taken()] == ["first", "second"]
    assert [breakout["metric"] for breakout in receiver.taken("resolved")] == ["first"]
    assert receiver.requests[-1].json["data"]["incident"]["markers"][0]["text"] == "Deploy"
