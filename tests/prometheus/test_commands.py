"""The commands, as processes, on a real Prometheus."""

import json
import time

from tests.process import run
from tests.prometheus import servers
from tests.prometheus.servers import Stored
from tests.receiver import Receiver
from tests.waiting import free_port, until
from tests.workload import stepped


def one_line(done):
    assert (done.returncode, done.stdout) == (1, ""), done.stderr
    (line,) = done.stderr.splitlines()
    return line


def test_detect_takes_a_query_in_place_of_a_file(prometheus):
    address = prometheus.removeprefix("http://")
    done = run("detect", "--prometheus", address, "--query", 'max(queue{host="a"})', "--since", "8d", "--json")
    (found,) = map(json.loads, done.stdout.splitlines())
    assert (found["metric"], round(found["before"]), round(found["after"])) == ('max(queue{host="a"})', 10, 40)


def test_mistakes_get_one_line(prometheus):
    assert "cannot parse it" in one_line(run("serve", "--port", 0, "--prometheus", prometheus, "--query", "sum("))
    assert "give --query" in one_line(run("replay", "--prometheus", prometheus))
    assert "either FILE" in one_line(run("replay", "a.csv", "--query", "up"))
    assert "--since: give a duration" in one_line(run("replay", "--query", "up", "--since", "May"))


def test_serve_knows_the_past_pages_nobody_for_it_and_resumes_after_a_kill(serve, prometheus, fortnight, tmp_path):
    with Receiver() as receiver:
        flags = "--prometheus", prometheus, "--query", "queue", "--query", "orders"
        service = serve(*flags, resolve_after="2h", **receiver.settings)
        stored = sum(len(one.values) for one in fortnight if one.metric in ("queue", "orders"))
        until(lambda: sum(one["samples"] for one in service.items("/v1/series")) == stored, lambda: service.log)
        until(lambda: service.log.count("caught up") == 2, lambda: service.log)
        assert service.items("/v1/series", metric="orders")[0]["learned"]["cycle"]
        an_hour_ago = int(fortnight[0].milliseconds[-60] // 1000)
        (recent,) = until(lambda: service.items("/v1/breakouts", since=an_hour_ago), "the last change")
        assert (recent["metric"], recent["severity"]) == ("queue", "major")

        service.kill()
        service.start()
        now = time.time()
        pushed = [one | {"timestamp": now - 10 * (400 - n)} for n, one in enumerate(stepped("pushed", 400, size=500))]
        assert service.http.post("/v1/samples", json=pushed).status_code == 202
        until(receiver.taken, lambda: service.log)
        assert {one["metric"] for one in receiver.taken()} == {"pushed"}
        assert service.metric("samples_accepted_total") == len(pushed)


def test_publish_warms_up_the_series_that_remote_write_feeds(serve, fortnight, tmp_path):
    service, address = serve(), f"127.0.0.1:{free_port()}"
    external = {"cluster": "eu: 'one'", "replica": "1", "job": "not this"}
    config = {
        "global": {"scrape_interval": "200ms", "external_labels": external},
        "scrape_configs": [{"job_name": "own", "static_configs": [{"targets": [address]}]}],
        "remote_write": [
            {
                "url": f"{service.url}/api/v1/write",
                "queue_config": {"batch_send_deadline": "100ms"},
                "write_relabel_configs": [{"source_labels": ["__name__"], "regex": "up", "action": "keep"}],
            }
        ],
    }
    times = fortnight[0].milliseconds[-2000:] - 3 * 3600_000
    labels = {"instance": address, "job": "own"}
    past = [Stored(metric, labels, times, 1 + 0.0 * times) for metric in ("up", "quiet")]
    with servers.prometheus(tmp_path, past, config=json.dumps(config), address=address) as url:
        (live,) = until(lambda: [one for one in service.items("/v1/series") if one["samples"]], "remote write")
        publish = "publish", "--url", service.url, "--prometheus", url, "--query"

        done = run(*publish, "quiet")
        assert done.returncode == 0, done.stderr
        (warm,) = until(lambda: [s for s in service.items("/v1/series", metric="quiet") if s["samples"] == 2000], "all")
        assert warm["labels"] == live["labels"] == external | labels
        assert "already had 2,000 samples" in run(*publish, "quiet").stderr

        done = run(*publish, "up")
        assert done.returncode == 1
        assert "the history of 1 of 1 series came too late" in done.stderr
        assert "--label replica=1 adds them" in run(*publish, "up", "--label", "replica=").stderr
