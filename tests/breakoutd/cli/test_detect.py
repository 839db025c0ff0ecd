import json
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
from typer.testing import CliRunner

from breakoutd.cli import plot
from breakoutd.cli.main import app
from breakoutd.errors import UserError
from breakoutd.offline import hindsight
from breakoutd.pipeline.counters.readings import LATE_RISES
from tests.needs import shared
from tests.process import run

START = 1_704_067_200
STEP = np.random.default_rng(0).normal(np.repeat([100, 110], [120, 80]), 0.5)


def detect(*arguments):
    return CliRunner().invoke(app, ["detect", *map(str, arguments)], catch_exceptions=False)


def lines(*arguments):
    return [json.loads(line) for line in detect(*arguments, "--json").stdout.splitlines()]


@pytest.fixture
def csv(tmp_path):
    def write(header, rows, name="cpu.csv"):
        (tmp_path / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
        return tmp_path / name

    return write


@pytest.fixture
def step(csv):
    return csv("timestamp,value", ((START + 60 * row, value) for row, value in enumerate(STEP)))


def test_a_line_gives_the_row_the_time_and_the_size(step):
    [line] = lines(step)
    before, after = np.median(STEP[:120]), np.median(STEP[120:])
    assert line == {
        "metric": "cpu",
        "labels": {},
        "index": 120,
        "timestamp": "2024-01-01T02:00:00Z",
        "direction": "up",
        "before": before,
        "after": after,
        "change": after - before,
        "relative_change": (after - before) / before,
        "p_value": 0.005,
    }


def test_bare_values_on_standard_input_have_no_timestamp():
    done = run("detect", "-", "--json", stdin="\n".join(map(str, STEP)))
    line = json.loads(done.stdout)
    assert (line["index"], "timestamp" in line) == (120, False)


def test_real_series():
    [line] = lines(shared("data/nab/rds_cpu_utilization_cc0c53.csv"))
    assert line["index"] == 3080
    assert "Spikes are ignored on purpose" in detect(shared("data/nab/ec2_cpu_utilization_24ae8d.csv")).stdout


@pytest.mark.parametrize("method", ["edm-x", "edm-head", "edm-tail", "e-divisive", "multi"])
def test_the_papers_methods_by_flag(step, method):
    assert [line["index"] for line in lines(step, "--method", method)] == [
        pytest.approx(120, abs=20 * (method == "multi"))
    ]


@pytest.mark.parametrize(("seed", "disorder"), [(0, 5), *((seed, 10**6) for seed in range(4))])
def test_interleaved_series_out_of_order_keep_their_rows(csv, seed, disorder):
    rows = [(name, START + 60 * at, value if name == "a" else 5) for at, value in enumerate(STEP) for name in "ba"]
    shuffled = [rows[row] for row in np.argsort(np.random.default_rng(seed).normal(range(len(rows)), disorder))]
    [line] = lines(csv("metric,timestamp,value", shuffled + rows[:5]))
    assert shuffled[line["index"]][:2] == ("a", START + 60 * 120)


def test_a_gap_in_a_trend_is_no_step(csv):
    noise = np.random.default_rng(0).normal(size=600)
    rows = ((START + 60 * at, at / 2 + noise[at]) for at in range(600) if not 250 <= at < 350)
    assert lines(csv("timestamp,value", rows)) == []


def test_the_table_marks_a_change_that_is_not_after_less_before(csv, step):
    assert "without the trend" in detect(csv("value", ([value] for value in STEP + np.arange(200)), "up.csv")).stdout
    assert "*" not in detect(step).stdout


def test_a_counter_is_read_as_its_rate(csv):
    rows = ((START + 60 * row, total) for row, total in enumerate(60 * STEP.cumsum()))
    [line] = lines(csv("timestamp,value", rows, "requests_total.csv"))
    assert (line["index"], round(line["before"]), round(line["after"])) == (120, 100, 110)


def test_names_stay_text_in_the_table_and_the_plot(csv, tmp_path):
    name = r"[bold]cost[/x] $\nope$"
    path = csv("metric,timestamp,value", ((name, START + 60 * row, value) for row, value in enumerate(STEP)))
    assert name in detect(path, "--plot", tmp_path / "out.svg").stdout
    assert name in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize("values", [[5] * 10, [5] * 50, np.append(STEP, 1e9), np.repeat(STEP, 100)], ids=len)
def test_any_series_can_be_drawn(csv, tmp_path, values):
    detect(csv("value", ([value] for value in values)), "--plot", tmp_path / "out.png")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_an_empty_result_says_why_but_not_among_the_json(csv):
    rows = [("a", START + at, 5) for at in range(30)] + [("b", START, 5)]
    result = detect(csv("metric,timestamp,value", rows), "--json")
    assert result.stdout == ""
    assert "1 of the 2 series could not be judged" in result.stderr and "No breakouts" in result.stderr


@pytest.mark.parametrize(
    ("lengths", "cause"),
    [([3], "No series is long enough.*at least 10.*has 3"), ([4] * 9, "longest of 9 has 4"), ([12, *[4] * 9], "Most")],
)
def test_too_little_to_judge_is_an_error(csv, lengths, cause):
    rows = [(f"m{number}", START + at, 5) for number, length in enumerate(lengths) for at in range(length)]
    with pytest.raises(UserError, match=cause):
        detect(csv("metric,timestamp,value", rows))


def test_rows_that_share_a_time_all_count_and_keep_it(csv):
    [line] = lines(csv("timestamp,ms", ((START + row // 7, value) for row, value in enumerate(STEP))))
    assert (line["index"], line["timestamp"]) == (120, "2024-01-01T00:00:17Z")


@pytest.mark.parametrize("way", ["untimed", "timed", "newest first"])
def test_the_commit_is_named(csv, way):
    rows = [
        (START + at // 3 * 86_400, f"{at:04x}" + "e" * 36, suite, value if suite == "parse" else 5)
        for at, value in enumerate(STEP)
        for suite in ("emit", "parse")
    ]
    if way == "untimed":
        path = csv("commit,suite,seconds", [row[1:] for row in rows])
    else:
        path = csv("time,Commit SHA,suite,seconds", rows if way == "timed" else rows[::-1])
    [line] = lines(path)
    assert (line["labels"], line["commit"]) == ({"suite": "parse"}, "0078" + "e" * 36)
    assert " 0078eeeeeeee " in detect(path).stdout


def test_a_counter_whose_name_gives_no_hint_is_read_as_rates(csv):
    totals = np.rint(STEP).cumsum()
    path = csv("time,served,cpu", zip(range(START, START + 200), totals, STEP, strict=True))
    found = [(line["metric"], line["index"], round(line["before"]), round(line["after"])) for line in lines(path)]
    assert found == [("served", 120, 100, 110), ("cpu", 120, 100, 110)]
    assert hindsight.CLIMB <= LATE_RISES


def test_a_file_of_gauges_needs_no_compiler(step):
    command = [sys.executable, "-X", "importtime", "-m", "breakoutd", "detect", step]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "1 breakout" in done.stderr and "numba" not in done.stderr


def test_any_number_of_processes_gives_the_same_answer(csv, monkeypatch):
    path = csv("a,b,c,d", zip(STEP, STEP[::-1], np.roll(STEP, 40), np.ones(200), strict=True))
    alone, pools = lines(path), []
    monkeypatch.setattr(hindsight, "WORTH_A_PROCESS", 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(3), raising=False)
    monkeypatch.setattr(hindsight, "ProcessPoolExecutor", lambda *how: pools.append(how) or ProcessPoolExecutor(*how))
    assert (lines(path), len(alone), pools[0][0]) == (alone, 4, 3)
    monkeypatch.setattr(hindsight, "ProcessPoolExecutor", Mock(side_effect=OSError("no semaphores")))
    assert lines(path) == alone


def test_a_file_that_is_mostly_gaps_gives_breakouts_but_no_all_clear(csv):
    assert len(lines(csv("cpu", zip([*STEP, *["n/a"] * 300], strict=True)))) == 1
    with pytest.raises(UserError, match="Most of the file was skipped: 300 values"):
        detect(csv("cpu", zip([*STEP[:100], *["n/a"] * 300], strict=True)))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--alpha", "1"], "--alpha does not apply to --method auto"),
        (["--min-size", "1"], "--min-size must be"),
        (["--method", "edm-tail", "--alpha", "3"], "alpha must be"),
        (["--method", "edm-x", "--permutations", "5"], "so few"),
        (["--plot", "out.txt"], "must end in"),
        (["--plot", "no/such/folder.png"], "does not exist"),
    ],
)
def test_a_bad_flag_is_named(step, flags, cause):
    with pytest.raises(UserError, match=cause):
        detect(step, *flags)


def test_a_quadratic_method_refuses_a_long_series(csv):
    with pytest.raises(UserError, match="at most 20,000"):
        detect(csv("value", ([row] for row in range(20_001))), "--method", "e-divisive")


def test_plotting_without_matplotlib_names_the_extra(step, monkeypatch):
    monkeypatch.setattr(plot, "find_spec", lambda name: None)
    with pytest.raises(UserError, match=r"breakoutd\[plot\]"):
        detect(step, "--plot", "out.png")


def test_help_imports_nothing_heavy():
    code = "import sys, breakoutd.cli.detect; print({'numpy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
