"""Files that a reader could get wrong without a word."""

import pytest

from breakoutd.errors import UserError
from tests.breakoutd.feeds.files.made import (
    BOTH,
    HIGH,
    ISO,
    LOW,
    UNIX,
    A,
    B,
    json_lines,
    later,
    name,
    read,
    rows,
    series,
)

SPARSE = [value if at % 3 == 0 else None for at, value in enumerate(LOW)]


@pytest.mark.parametrize(
    "content",
    [
        "time,cpu\n" + rows("{0},{1}", ISO, SPARSE).replace("None", "n/a"),
        "time,cpu,mem\n" + rows("{0},{1},{1}", ISO, SPARSE).replace("None", ""),
        [{"target": "cpu", "datapoints": list(zip(SPARSE, UNIX, strict=True))}],
        json_lines({"metric": "cpu", "timestamp": at, "value": value} for at, value in zip(UNIX, SPARSE, strict=True)),
    ],
    ids=["column", "columns", "export", "feed"],
)
def test_a_file_that_is_mostly_gaps_gives_no_all_clear(content):
    with pytest.raises(UserError, match=r"Most of the file was skipped: [24]0 values"):
        read(content).check_all_clear()


def test_columns_that_take_turns_have_lost_nothing():
    text = "".join(f"{time},{',' * (at % 3)}5{',' * (2 - at % 3)}\n" for at, time in enumerate(ISO))
    assert read("time,a,b,c\n" + text).blank == 0


SERVICES = {name("ms", service="cart"): A, name("ms", service="search"): B}
RESTARTED = [812] * 20 + [30_417] * 10
SHAPES = {
    "a title alone": (
        "time,ms\nweb1\n" + rows("{0},{1}") + "web2\n" + rows("{0},{2}"),
        {name("ms", section="web1"): A, name("ms", section="web2"): B},
    ),
    "unknown headings, and time goes on": (
        "when,cpu\n" + rows("{},{}", UNIX, LOW) + "at,mem\n" + rows("{},{}", [time + 1800 for time in UNIX], HIGH),
        {"cpu": A, "mem": later(B, 1800)},
    ),
    "unknown headings, with time not first": (
        "cpu,when\n" + rows("{1},{0}") + "mem,at\n" + rows("{1},{0}"),
        {"cpu": A, "mem": A},
    ),
    "a blank line among headings": ("service,cart,search\n\ntime,ms,ms\n" + rows("{},{},{}"), SERVICES),
    "an empty row among headings": ("service,cart,search\n,,\ntime,ms,ms\n" + rows("{},{},{}"), SERVICES),
    "several headings, with time last": ("cart,search,service\nms,ms,time\n" + rows("{1},{2},{0}"), SERVICES),
    "labels above different metrics": (
        "service,cart,search\nmetric,cpu,mem\ntime,,\n" + rows("{},{},{}"),
        {name("cpu", service="cart"): A, name("mem", service="search"): B},
    ),
    "a figure after a semicolon": ("time,cpu,mem,text\n" + rows("{},{},{},ok; 3 retries"), BOTH),
    **{
        f"a column {heading}": (f"time,{heading},cpu\n" + rows("{},{},{}", ISO, RESTARTED, LOW), {"cpu": A})
        for heading in ("pid", "PPID", "ProcessId", "thread_id", "worker.pid", "user_id")
    },
    "processes side by side": (
        "time,pid,cpu\n" + rows("{0},71,{1}\n{0},4052,{2}"),
        {name("cpu", pid="71"): A, name("cpu", pid="4052"): B},
    ),
    "a process in a heading": (
        'time,all,"cpu{pid=""7""}"\n' + rows("{},{},{}"),
        {"all": A, name("cpu", pid="7"): B},
    ),
    "an id in a heading": ("time,all,Sensor ID 7\n" + rows("{},{},{}"), {"all": A, "Sensor ID 7": B}),
    "idle time": ("time,us,id\n" + rows("{},{},{}"), {"us": A, "id": B}),
    "numbers as headings, beside times": ("time,200,500\n" + rows("{},{},{}"), {"200": A, "500": B}),
    "numbered columns": ("0,1\n" + rows("{},{}", UNIX, LOW), {"file": A}),
    "numbered columns, with names": ("0,1,2\n" + rows("cpu,{0},{1}\nmem,{0},{2}", UNIX, LOW, HIGH), BOTH),
    "lists that only a number tells apart": (
        [
            {"shard": shard, "points": [{"at": time, "ms": value} for time, value in zip(ISO, values, strict=True)]}
            for shard, values in enumerate([LOW, HIGH])
        ],
        {name("ms", section="shard=0"): A, name("ms", section="shard=1"): B},
    ),
    "columns with different times": (
        {"cpu": dict(zip(ISO[:15], LOW, strict=False)), "mem": dict(zip(ISO, HIGH, strict=True))},
        {"cpu": A[:15], "mem": B},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_its_series(shape):
    content, expected = SHAPES[shape]
    assert series(content) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("latency\n" + rows("{1}") + "throughput\n" + rows("{2}"), "Line 32: the values jump at 'throughput'"),
        ({"cpu": LOW, "mem": HIGH[1:]}, "'mem' has 29 values, but another has 30"),
    ],
    ids=range(2),
)
def test_what_could_mean_two_things_is_refused(content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("200,500\n" + rows("{1},{2}"), {"200": LOW, "500": HIGH}),
        ("0.5,0.99\n" + rows("{1},{2}"), {"0.5": LOW, "0.99": HIGH}),
        ("0,1\n" + rows("{1},{2}"), {"file_1": LOW, "file_2": HIGH}),
        ("0\n" + rows("{1}") * 10 + "0\n", {"file": [*LOW * 10, 0]}),
        ("21,81\n" + rows("{1},{2}"), {"file_1": [21, *LOW], "file_2": [81, *HIGH]}),
        ("500\n" + rows("{1}"), {"file": [500, *LOW]}),
    ],
    ids=range(6),
)
def test_a_first_row_of_numbers_is_headings_only_if_it_is_unlike_the_rest(content, expected):
    assert {metric: [value for _, value in samples] for metric, samples in series(content).items()} == expected
    is_data = sum(map(len, expected.values())) == content.count("\n") * len(expected)
    assert any("taken as headings" in note for note in read(content).notes) != is_data


def test_a_histogram_in_a_second_table_keeps_its_bounds():
    body = rows("{0},wait_bucket,1,{1}\n{0},wait_bucket,5,{2}")
    found = read(f"time,metric,le,value\n{body}\ntimestamp,metric,le,value\n{body}").batch.series
    assert [(one.labels.get("table"), one.bound) for one in found] == [(None, 1), (None, 5), ("2", 1), ("2", 5)]


@pytest.mark.parametrize(("word", "rest"), [("oops", LOW), ("timeout", HIGH)])
def test_a_damaged_row_heads_no_table(word, rest):
    contents = read("latency\n" + rows("{1}") + f"{word}\n" + rows("{}", rest))
    assert (len(contents.batch.series), contents.batch.values.tolist()) == (1, LOW + rest)


def test_a_native_histogram_is_not_skipped_in_silence():
    results = [
        {"metric": {"__name__": "up"}, "values": [[UNIX[0], "1"]]},
        {"metric": {"__name__": "h"}, "histograms": []},
    ]
    assert "native histogram 'h'" in read(results).notes[0]


@pytest.mark.parametrize("gap", ["n/a", "inf", "#DIV/0!"])
@pytest.mark.parametrize("heading", ["latency\n", ""])
def test_a_gap_at_the_top_of_a_column_is_a_row_and_no_heading(heading, gap):
    contents = read(f"{heading}{gap}\n" + rows("{1}"))
    assert (contents.batch.series[0].metric, contents.rows[0]) == (heading.strip() or "file", 1)


@pytest.mark.parametrize(("label", "metric", "top"), [("le", "wait_bucket", "+Inf"), ("quantile", "wait", "0.99")])
def test_a_column_of_bounds_tells_series_apart(label, metric, top):
    batch = read(f"time,metric,{label},value\n" + rows(f"{{0}},{metric},0.5,{{1}}\n{{0}},{metric},{top},{{2}}")).batch
    assert [batch.values[batch.which == at].tolist() for at in range(len(batch.series))] == [LOW, HIGH]
