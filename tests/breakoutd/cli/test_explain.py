import json

import numba
import pytest
from typer.testing import CliRunner

from breakoutd.cli.main import app
from breakoutd.errors import UserError
from breakoutd.offline.explain import _largest_incident
from breakoutd.pipeline.questions.ranking import NO_INCIDENT
from tests.made_events import MINUTE, event
from tests.process import run
from tests.scenes import MOMENT, around, chain
from tests.waiting import until
from tests.workload import save


def explain(*arguments):
    return CliRunner().invoke(app, ["explain", *map(str, arguments)], catch_exceptions=False)


def names(printed):
    suspects = map(json.loads, printed.splitlines())
    return [suspect["labels"]["service"] for suspect in suspects if suspect["stands_out"]]


@pytest.fixture
def history(tmp_path):
    """The moment is 03:20 UTC, and is followed by far more samples than a window holds."""
    return save(chain(before=200, after=400), tmp_path / "history.jsonl")


@pytest.mark.parametrize(
    "at",
    [
        [],
        ["--at", MOMENT],
        ["--at", "3:20"],
        ["--at", "2024-01-01T04:20+01:00"],
        ["--at", "04:20", "--timezone", "Europe/Berlin"],
        ["--at", "2024-01-01 04:20", "--timezone", "Europe/Berlin"],
    ],
)
def test_a_moment_of_a_file(history, at):
    assert names(explain(history, "--json", *at).stdout) == ["db", "api", "web"]


def test_the_table(history):
    lines = explain(history, "--at", "03:20", "--label", "service=db").stdout.splitlines()
    assert lines[0] == "At 2024-01-01 03:20:00 UTC, in 2 series: service=db stands out most."
    assert [line.split()[0] for line in lines[1:]] == ["suspect", "service=db", "cpu{env=prod}"]
    assert "Nothing stands out" in explain(history, "--at", "06:00").stdout
    early = explain(history, "--at", "00:05", "--json")
    assert (early.exit_code, early.stdout) == (0, "")
    assert "10 samples before" in early.stderr


def test_counters_are_read_as_rates(tmp_path):
    samples = []
    for name, reached in (("steady", 10), ("busy", 60)):
        total = 0
        for sample in around("calls_total", 10, reached, service=name):
            total += 60 * sample["value"]
            samples.append(sample | {"value": total})
    printed = explain(save(samples, tmp_path / "counters.jsonl"), "--at", MOMENT, "--json").stdout
    assert names(printed) == ["busy"]
    assert json.loads(printed.splitlines()[0])["evidence"][0]["after"] == pytest.approx(60, abs=3)


def test_a_deploy_shows_in_the_merged_series(tmp_path):
    """No pod lives on both sides of the moment, and those that follow would fill the merged series' window."""
    samples = around("latency_ms", 10, after=0, service="db", pod="old")
    for n in range(12):
        samples += around("latency_ms", 90, before=-30 * n, after=30 * n + 30, service="db", pod=f"new-{n}")
    [line] = explain(save(samples, tmp_path / "pods.jsonl"), "--at", MOMENT, "--json").stdout.splitlines()
    assert [one["labels"] for one in json.loads(line)["evidence"]] == [{"service": "db"}]


def test_a_file_without_times_goes_by_row(tmp_path):
    path = tmp_path / "plain.csv"
    path.write_text("calm,slow\n" + "".join(f"{10 + row % 3},{10 + row % 2 + 50 * (row >= 20)}\n" for row in range(30)))
    assert explain(path, "--at", 20).stdout.startswith("At row 20, in 2 series: slow stands out most.")
    assert explain(path).stdout == "There is no incident to explain. Give a time.\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--at", "noon"], "--at needs a time"),
        (["--at", "25:00"], "--at needs a time"),
        (["--at", "2020-01-01"], "run from 2024-01-01 00:00:00 UTC to"),
        (["--label", "db"], "name=value"),
        (["--url", "http://127.0.0.1:1"], "only one of"),
    ],
)
def test_bad_flags_are_named(history, arguments, message):
    with pytest.raises(UserError, match=message):
        explain(history, *arguments)


def test_every_replica_answers_as_the_file_does(serve, apache_kafka, tmp_path):
    samples = chain()
    replicas = [serve(**apache_kafka.settings, read_token="secret", write_token="secret") for _ in range(2)]
    until(lambda: all(replica.metric("partitions") for replica in replicas), "both to hold partitions")
    replicas[0].http.post("/v1/samples", json=samples).raise_for_status()

    def taken():
        reply = replicas[0].http.get("/v1/series")
        return reply.is_success and sum(state["samples"] for state in reply.json()["items"]) == len(samples)

    until(taken, "the samples")
    expected = explain(save(samples, tmp_path / "chain.jsonl"), "--at", MOMENT, "--json").stdout
    assert names(expected) == ["db", "api", "web"]
    for replica in replicas:
        assert run("explain", "--url", replica.url, "--at", MOMENT, "--json", read_token="secret").stdout == expected


def test_the_largest_incident_takes_in_no_breakout_that_merely_falls_within_its_time():
    chained = [event(0, host="a"), event(4 * MINUTE, host="a", service="s"), event(12 * MINUTE, service="s")]
    found = _largest_incident([*chained, event(8 * MINUTE, host="unrelated")], [])
    assert [one.id for one in found] == [one.id for one in chained]


def test_compiling_is_told_only_if_it_happens(history, monkeypatch):
    kernel = numba.njit(lambda: 1)
    monkeypatch.setattr("breakoutd.offline.explain.explain_batch", lambda *_: kernel() and NO_INCIDENT)
    assert [explain(history).stderr.count("Compiling") for _ in range(2)] == [1, 0]
