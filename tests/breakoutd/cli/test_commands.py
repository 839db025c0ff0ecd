import json
import signal
import socket
import subprocess
import sys

import numba
import pytest

from breakoutd.cli.output import telling_of_compilation
from tests.process import COMMAND, environment, replayed, run
from tests.waiting import free_port, until
from tests.workload import save, stepped


@pytest.fixture
def history(tmp_path):
    return save(stepped("[bold]cpu\u200b", host="web-1"), tmp_path / "history.jsonl")


def assert_one_line(done, cause):
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert line.startswith("Error: ")
    assert cause in line


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "breakoutd", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "fastapi", "aiokafka"}
    assert all(command in done.stdout for command in ("serve", "replay", "publish", "tail"))


def test_replay_prints_a_table_with_names_as_text(history):
    _, row = run("replay", history, "--minor").stdout.splitlines()
    assert row.startswith(r"[bold]cpu\u200b{host=web-1}  2024-01-01 05:00:00")
    assert "shift up" in row


def test_replay_gives_rows_for_values_without_times():
    values = "\n".join(str(sample["value"]) for sample in stepped())
    heading, row = run("replay", "-", "--minor", stdin=values).stdout.splitlines()
    assert "began (row)" in heading
    assert row.split()[1] == "300"


def test_replay_gives_each_series_its_own_rows():
    samples = stepped("cpu") + stepped("mem", at=200, seed=1)
    text = "metric,value\n" + "".join(f"{one['metric']},{one['value']}\n" for one in samples)
    _, *found = run("replay", "-", "--minor", stdin=text).stdout.splitlines()
    assert sorted(row.split()[:2] for row in found) == [["cpu", "300"], ["mem", "700"]]


def test_compiling_is_told_once_and_only_if_it_happens(capsys):
    double = numba.njit(lambda value: 2 * value)
    for expected in (1, 0):
        with telling_of_compilation():
            double(1), double(1.5)
        assert capsys.readouterr().err.count("Compiling") == expected


def test_replay_says_why_it_found_nothing(tmp_path):
    done = run("replay", save(stepped(length=37), tmp_path / "short.jsonl"))
    assert_one_line(done, "no series is long enough to judge")
    assert "warming up: 37 of 120 samples" in done.stderr


def test_replay_says_when_a_rule_matches_nothing(history, tmp_path):
    (tmp_path / "config.toml").write_text('[[rules]]\nmetric = "cpuu"\n[[rules]]\nmetric = "*cpu*"\ndirection = "down"')
    done = run("replay", history, "--config", tmp_path / "config.toml")
    (note,) = done.stderr.splitlines()
    assert note.startswith('Note: rule 1 (metric = "cpuu") matches no series')
    assert "No breakouts in 500 samples" in done.stdout


@pytest.mark.parametrize(
    ("setting", "count"),
    [('[[rules]]\ndirection = "down"', 0), ('[[rules]]\ndirection = "up"', 1), ('drop = ["*cpu*"]', 0)],
)
def test_replay_shows_what_a_configuration_would_have_done(history, tmp_path, setting, count):
    (tmp_path / "config.toml").write_text(setting)
    assert len(replayed(history, "--config", tmp_path / "config.toml")) == count


def test_mistakes_get_one_line(history):
    nowhere = f"127.0.0.1:{free_port()}"
    assert_one_line(run("replay", "no-such.csv"), "no-such.csv")
    assert_one_line(run("serve", prot=1), "did you mean BREAKOUTD_PORT")
    assert_one_line(run("serve", "--host", "0.0.0.0"), "--allow-unauthenticated")
    assert_one_line(run("publish", history), "either --kafka")
    assert_one_line(run("publish", history, "--kafka", nowhere), f"cannot reach Kafka at {nowhere}")
    assert_one_line(run("tail", "--kafka", nowhere), f"cannot reach Kafka at {nowhere}")
    assert_one_line(run("publish", history, "--url", nowhere), f"cannot reach http://{nowhere}")
    assert_one_line(run("tail", "--url", nowhere), f"cannot reach http://{nowhere}")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert_one_line(run("serve", "--port", taken.getsockname()[1]), "is in use")


@pytest.mark.parametrize("way", ["url", "kafka"])
def test_tail_shows_past_breakouts_then_new_ones_and_outlasts_a_restart(request, serve, tmp_path, way):
    settings = request.getfixturevalue("kafka").settings if way == "kafka" else {"read_token": "r", "write_token": "w"}
    service = serve(**settings)
    where = f"--{way}", settings.get("kafka", service.url)
    printed = tmp_path / "tail.jsonl"

    def publish(metric):
        assert run("publish", save(stepped(metric), tmp_path / "in.jsonl"), *where, **settings).returncode == 0

    def shown():
        return [json.loads(line)["metric"] for line in printed.read_text().split("\n")[:-1]]

    publish("past")
    service.breakouts(1)
    with printed.open("w") as output:
        tail = subprocess.Popen([*COMMAND, "tail", *where, "--json"], env=environment(settings), stdout=output)
    try:
        until(shown, "the past breakout")
        assert service.stop(signal.SIGINT) == 0
        service.start()
        publish("new")
        until(lambda: "new" in shown(), "the new breakout")
        assert shown() == ["past", "new"]
        tail.terminate()
        assert tail.wait(30) == 0
    finally:
        tail.kill()
    assert "Traceback" not in service.log
