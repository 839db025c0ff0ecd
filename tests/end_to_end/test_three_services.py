"""`web` calls `api`, which calls `db`. Prometheus scrapes them, and writes on to breakoutd."""

import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.end_to_end import shop
from tests.process import run
from tests.prometheus import servers
from tests.waiting import free_port, port_is_open, until

SCRAPE = "200ms"
REQUEST_GAP = 0.05
METRICS = "request_seconds_(sum|count)"
RULES = [
    {"metric": "request_seconds_count", "ignore": True},  # At four requests a scrape, it tells of this test's timer.
    {"metric": "request_seconds_sum", "min_size": 12, "major_after": "0s", "direction": "up"},
]


@pytest.fixture
def ports():
    """Of the three services, which are under a steady load."""
    ports = {name: free_port() for name in ("web", "api", "db")}
    chain, stop = [*map(str, ports.values())], threading.Event()
    processes = [subprocess.Popen([sys.executable, shop.__file__, *chain[n : n + 2]]) for n in range(3)]

    def send():
        while not stop.wait(REQUEST_GAP):
            pool.submit(shop.call, ports["web"])

    with ThreadPoolExecutor(64) as pool:
        try:
            until(lambda: all(map(port_is_open, ports.values())), "the services")
            pool.submit(send)
            yield ports
        finally:
            stop.set()
            for process in processes:
                process.kill()
                process.wait()


def test_the_slowed_service_is_the_suspect_and_fails_its_check(ports, serve, tmp_path):
    targets = [{"targets": [f"127.0.0.1:{port}"], "labels": {"service": name}} for name, port in ports.items()]
    replica = serve(rules=RULES)
    writing = {
        "url": replica.url + "/api/v1/write",
        "queue_config": {"batch_send_deadline": SCRAPE, "max_shards": 1},
        "write_relabel_configs": [{"source_labels": ["__name__"], "regex": METRICS, "action": "keep"}],
    }
    scraping = {"job_name": "shop", "scrape_interval": SCRAPE, "static_configs": targets}
    config = json.dumps({"scrape_configs": [scraping], "remote_write": [writing]})
    with servers.prometheus(tmp_path, config=config) as url:

        def deploy(text, work_seconds):
            since = time.time()
            marker = {"time": since, "text": text, "labels": {"service": "db"}}
            replica.http.post("/v1/markers", json=marker).raise_for_status()
            shop.call(ports["db"], f"/deploy/{work_seconds}")
            return since, run("check", "--url", replica.url, "--label", "service=db", "--since", since, "--wait", "90s")

        def warm():
            states = replica.items("/v1/series", metric="request_seconds_sum")
            return len(states) == 3 and all(state["alerting"] for state in states)

        def incidents():
            return replica.items("/v1/incidents", severity="major")

        until(warm, lambda: f"warm-up: {replica.items('/v1/series')}", 120)
        _, harmless = deploy("harmless", 0.1)
        assert harmless.returncode == 0, harmless.stdout + harmless.stderr
        assert not incidents()

        since, slow = deploy("slow", 0.9)
        assert slow.returncode == 1, slow.stdout + slow.stderr
        until(lambda: [len(one["suspects"] or ()) for one in incidents() if one["major"] >= 3] == [3], incidents)
        [incident] = incidents()
        assert incident["suspects"][0]["labels"] == {"service": "db"}, incident
        assert incident["suspects"][0]["markers"][0]["text"] == "slow"

        queried = "--prometheus", url, "--query", f'{{__name__=~"{METRICS}"}}', "--since", "2m", "--step", "1s"
        for source in (("--url", replica.url), queried):
            ask = partial(run, "explain", *source, "--at", since, "--json", rules=RULES, prometheus_delay="1s")
            printed = until(lambda: ask().stdout, lambda: ask().stderr)  # noqa: B023
            assert json.loads(printed.splitlines()[0])["labels"] == {"service": "db"}, printed
