"""Tables and exports in the shapes that real tools write, each against the samples that it stands for."""

import io
import json
import random
import sys
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from breakoutd.clock import from_datetime
from breakoutd.errors import UserError
from breakoutd.feeds.files import FileOptions, column, delimiters, read_bytes
from breakoutd.logs import series_name

COUNT = 30
TIMES = [datetime(2024, 3, 14, 9, tzinfo=UTC) + timedelta(minutes=at) for at in range(COUNT)]
ISO, UNIX = [time.isoformat() for time in TIMES], [int(time.timestamp()) for time in TIMES]
LOW, HIGH = ([level + at * 7 % 11 / 4 for at in range(COUNT)] for level in (20, 80))
A, B = (list(zip(map(from_datetime, TIMES), values, strict=True)) for values in (LOW, HIGH))


def read(content, **options):
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    return read_bytes(content.encode() if isinstance(content, str) else content, "file", FileOptions(**options))


def series(content, **options):
    batch, found = read(content, **options).batch, {}
    for number, time, value in zip(batch.which, batch.times.tolist(), batch.values.tolist(), strict=True):
        found.setdefault(name(batch.series[number].metric, **batch.series[number].labels), []).append((time, value))
    return found


def name(metric, /, **labels):
    return series_name(metric, dict(sorted(labels.items())))


def rows(pattern, *columns):
    return "".join(pattern.format(*cells) + "\n" for cells in zip(*columns or (ISO, LOW, HIGH), strict=True))


def json_lines(items, **options):
    return "".join(json.dumps(item, **options) + "\n" for item in items)


def later(samples, seconds):
    return [(time + seconds * 10**6, value) for time, value in samples]


CPU, MEM = "time,cpu\n" + rows("{0},{1}"), "time,mem\n" + rows("{0},{2}")
BOTH = {"cpu": A, "mem": B}
RECORDS = [{"at": time, "cpu": low, "mem": high} for time, low, high in zip(ISO, LOW, HIGH, strict=True)]
FRAME = pd.DataFrame({"cpu": LOW, "mem": HIGH}, index=pd.DatetimeIndex(TIMES))
SADF = "# hostname;interval;timestamp;"
RESTART = "web;-1;2024-03-14 08:58:00 UTC;LINUX-RESTART\t(4 CPU)\n"
PROMETHEUS = [
    {"metric": {"__name__": metric}, "values": [[time, str(value)] for time, value in zip(UNIX, values, strict=True)]}
    for metric, values in (("cpu", LOW), ("mem", HIGH))
]


def parquet(frame):
    frame.to_parquet(data := io.BytesIO())
    return data.getvalue()


def stacked(columns, names):
    return FRAME.set_axis(pd.MultiIndex.from_tuples(columns, names=names), axis=1).rename_axis("time").to_csv()


FILES = {
    "a second table": (CPU + "\n" + MEM, BOTH),
    "a second table with no gap": (CPU + MEM, BOTH),
    "a second table with other words": (CPU + "\nMemory\nwhen,mem\n" + rows("{0},{2}"), BOTH),
    "a second table whose times start again": (CPU + "sampled,mem\n" + rows("{0},{2}"), BOTH),
    "a phase that comes back": (
        "time,phase,cpu\n" + rows("{},{},{}", ISO, "a" * 9 + "b" * 12 + "a" * 9, LOW),
        {"cpu": A},
    ),
    "a number as the last label": (
        "time,load,gpu\n" + rows("{0},{1},0\n{0},{2},1"),
        {name("load", gpu="0"): A, name("load", gpu="1"): B},
    ),
    "a wider second table": (CPU + "time,mem,swap\n" + rows("{0},{2},{1}"), BOTH | {"swap": A}),
    "a summary after the table": (CPU + "\nstatistic,result\nmean,21\nmax,23\n", {"cpu": A}),
    "tables under titles": (
        "web\n" + CPU + "\ndb\n" + MEM.replace("mem", "cpu"),
        {name("cpu", section="web"): A, name("cpu", section="db"): B},
    ),
    "a column is added": (
        "time,cpu\n"
        + rows("{},{}", ISO[:15], LOW[:15])
        + "time,cpu,mem\n"
        + rows("{},{},{}", ISO[15:], LOW[15:], HIGH[15:]),
        {"cpu": A, "mem": B[15:]},
    ),
    "one name in two tables": (
        CPU + "time,cpu,mem\n" + rows("{0},{2},{2}"),
        {"cpu": A, name("cpu", table="2"): B, "mem": B},
    ),
    "a label whose times differ": (
        "time,mount,used\n" + rows("{},/,{}", UNIX, LOW) + rows("{},/data,{}", [time + 7 for time in UNIX], LOW),
        {name("used", mount="/"): A, name("used", mount="/data"): later(A, 7)},
    ),
    "two labels whose times differ": (
        "time,rack,slot,used\n"
        + "".join(
            rows(f"{{}},{'ab'[at // 2]},{'xy'[at % 2]},{{}}", [t + at * at for t in UNIX], LOW) for at in range(4)
        ),
        {name("used", rack="ab"[at // 2], slot="xy"[at % 2]): later(A, at * at) for at in range(4)},
    ),
    "a number as a label": (
        "time,gpu,load\n" + rows("{0},0,{1}\n{0},1,{2}"),
        {name("load", gpu="0"): A, name("load", gpu="1"): B},
    ),
    "a status": (
        "time,state,cpu\n" + rows("{},{},{}", ISO, ["high" if value > 21 else "ok" for value in LOW], LOW),
        {"cpu": A},
    ),
    "a thread and a request": (
        "time,thread,request_id,cpu\n" + rows("{},t{},{},{}", ISO, [0, 1] * 15, range(500, 530), LOW),
        {"cpu": A},
    ),
    **{f"one line with {mark!r}": (f"note{mark}5\n" + CPU, {"cpu": A}) for mark in "\t;|"},
    "one late line with a tab": (CPU.replace(",", ";") + "restarted\t4\n", {"cpu": A}),
    "several rows of headings": (
        stacked([("cart", "wait", "p50"), ("search", "wait", "p50")], ["service", "metric", "statistic"]),
        {name("wait", service="cart", statistic="p50"): A, name("wait", service="search", statistic="p50"): B},
    ),
    "groups above headings": (",cart,search\ntime,p50,p50\n" + rows("{},{},{}"), {"cart p50": A, "search p50": B}),
    "members below headings": ("time,cpu,\n,user,system\n" + rows("{},{},{}"), {"cpu user": A, "cpu system": B}),
    "sadf": (
        RESTART
        + SADF
        + "CPU;%user\n"
        + rows("web;60;{0};-1;{1}")
        + RESTART
        + SADF
        + "kbused\n"
        + rows("web;60;{0};{2}"),
        {name("%user", hostname="web", CPU="-1"): A, name("kbused", hostname="web"): B},
    ),
    "jmeter": (
        "timeStamp,elapsed,label,responseCode,threadName,allThreads\n" + rows("{0}000,{1},home,200,T {1},5", UNIX, LOW),
        {name("elapsed", label="home"): A},
    ),
    "influxdb": (
        "\n".join(
            "#group,false,false,false,false,true,true\n,result,table,_time,_value,_field,core\n"
            + rows(f",,{core},{{0}},{{{core + 1}}},idle,{core}")
            for core in (0, 1)
        ),
        {name("idle", core="0"): A, name("idle", core="1"): B},
    ),
    "records": (RECORDS, BOTH),
    "records a line": (json_lines(RECORDS), BOTH),
    "records from jq": (json_lines(RECORDS, indent=2), BOTH),
    "records in a reply": ({"status": "ok", "count": COUNT, "data": {"items": RECORDS}}, BOTH),
    "records with no metric": ([{"timestamp": t, "value": v} for t, v in zip(UNIX, LOW, strict=True)], {"file": A}),
    "samples with a field more": (
        [{"metric": "cpu", "timestamp": each["at"], "value": each["cpu"], "host": "a"} for each in RECORDS],
        {name("cpu", host="a"): A},
    ),
    "samples with spelled dates": (
        [{"metric": "cpu", "timestamp": f"{t:%d %b %Y %H:%M}", "value": v} for t, v in zip(TIMES, LOW, strict=True)],
        {"cpu": A},
    ),
    "nested records": (
        [
            {"metric": "cpu", "data": {"time": each["at"], "value": each["cpu"], "tags": {"core": 3}}}
            for each in RECORDS
        ],
        {name("cpu", core="3"): A},
    ),
    "a list for each column": ({"time": ISO, "cpu": LOW, "mem": HIGH}, BOTH),
    "a list for each series": (
        {"cpu": list(zip(UNIX, LOW, strict=True)), "mem": list(zip(UNIX, HIGH, strict=True))},
        BOTH,
    ),
    "rows as lists": ([["time", "cpu", "mem"], *zip(ISO, LOW, HIGH, strict=True)], BOTH),
    **{
        f"pandas {orient}": (FRAME.reset_index(names="time").to_json(orient=orient, date_format="iso"), BOTH)
        for orient in ("records", "split", "columns", "table", "index")
    },
    "prometheus results": (PROMETHEUS, BOTH),
    "prometheus results from jq": (json_lines(PROMETHEUS, indent=2), BOTH),
    "prometheus data": ({"resultType": "matrix", "result": PROMETHEUS}, BOTH),
    "victoriametrics": (
        json_lines(
            {
                "metric": {"__name__": "cpu", "job": "a"},
                "values": LOW[part],
                "timestamps": [t * 1000 for t in UNIX[part]],
            }
            for part in (slice(20), slice(20, None))
        ),
        {name("cpu", job="a"): A},
    ),
    "graphite": (
        [{"target": "cpu;dc=x", "datapoints": [[None, UNIX[0] - 60], *zip(LOW, UNIX, strict=True)]}],
        {name("cpu", dc="x"): A},
    ),
    "cloudwatch data": (
        {
            "MetricDataResults": [
                {"Id": query, "Label": "CPU", "Timestamps": ISO[::-1], "Values": values[::-1], "StatusCode": "Complete"}
                for query, values in (("m1", LOW), ("m2", HIGH))
            ]
        },
        {name("CPU", id="m1"): A, name("CPU", id="m2"): B},
    ),
    "cloudwatch statistics": (
        {
            "Label": "CPU",
            "Datapoints": [
                {
                    "Timestamp": each["at"],
                    "Average": each["cpu"],
                    "ExtendedStatistics": {"p99": each["mem"]},
                    "Unit": "%",
                }
                for each in random.Random(0).sample(RECORDS, COUNT)
            ],
        },
        {name("CPU", statistic="Average"): A, name("CPU", statistic="p99"): B},
    ),
    "parquet": (parquet(FRAME), BOTH),
    "parquet in another zone": (parquet(FRAME.tz_convert("Asia/Tokyo").assign(trace=[[1]] * COUNT)), BOTH),
}


@pytest.mark.parametrize("shape", FILES)
def test_each_shape_gives_its_series(shape):
    content, expected = FILES[shape]
    assert series(content) == expected


@pytest.mark.parametrize(
    ("heading", "hours"),
    [
        ("(PDH-CSV 4.0) (Pacific Standard Time)(480)", -8),
        ("(PDH-CSV 4.0) (India Standard Time)(-330)", 5.5),
        ("Time (UTC+2)", 2),
        ("Date Time, GMT-05:00", -5),
        ("time_pst", -8),
        ("Date/Time [Europe/Berlin]", 1),
        ("Date/Time (UTC)", 0),
    ],
)
def test_the_zone_that_a_heading_names(heading, hours):
    text = f'"{heading}",cpu\n' + rows("{:%m/%d/%Y %H:%M},{}", [time + timedelta(hours=hours) for time in TIMES], LOW)
    assert series(text) == {"cpu": A}
    assert series(text, timezone="UTC") == {"cpu": later(A, hours * 3600)}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["900 req/s", "1.5K req/s", "2 Mil req/s"], [900, 1500, 2e6]),
        (["1.5K rd/s", "2.5K rd/s"], [1500, 2500]),
        (["900 kpps", "1.5 Mpps"], [9e5, 1.5e6]),
        (["900", "1.5 K"], [900, 1500]),
        (["1 KiB/s", "1 MiB/s"], [1024, 2**20]),
    ],
)
def test_a_prefix_counts_before_any_unit(cells, values):
    assert read("time,rate\n" + rows("{},{}", ISO[: len(cells)], cells)).batch.values.tolist() == values


@pytest.mark.parametrize("heading", ["threadName", "handler"])
def test_a_log_of_requests_is_split_by_what_was_asked_and_not_by_who_answered(heading):
    rng, text, time = random.Random(1), f"time,{heading},route,ms\n", UNIX[0]
    for _ in range(400):
        time, slow = time + rng.expovariate(0.2), rng.random() < 0.3
        text += f"{time:.3f},w{rng.randrange(8)},{'/search' if slow else '/'},{rng.gauss(300 if slow else 40, 5):.1f}\n"
    assert series(text).keys() == {name("ms", route="/"), name("ms", route="/search")}


@pytest.mark.parametrize("direction", [1, -1])
def test_rows_of_one_time_are_spread_over_its_interval_in_order(direction):
    times = [UNIX[at // 3] for at in range(COUNT)]
    contents = read("time,ms\n" + rows("{},{}", times[::direction], LOW[::direction]))
    assert contents.batch.values.tolist() == LOW
    assert contents.batch.times.tolist() == [(UNIX[0] + 20 * at) * 10**6 for at in range(COUNT)]
    assert "Kept 20 such samples" in contents.notes[0]


@pytest.mark.parametrize("gap", ["", "n/a", "#DIV/0!"])
def test_a_first_row_without_its_number_is_not_the_headings(gap):
    contents = read(f"suite,seconds\nparse,{gap}\n" + rows("emit,{2}\nparse,{1}"))
    assert [(one.metric, one.labels["suite"]) for one in contents.batch.series] == [
        ("seconds", "emit"),
        ("seconds", "parse"),
    ]


def test_series_that_are_polled_at_uneven_times_stay_apart_at_one_level():
    rng = random.Random(0)
    text = "".join(f"{time + rng.randrange(30)},{queue},{rng.random()}\n" for time in UNIX for queue in "ab")
    assert series("time,queue,wait\n" + text).keys() == {name("wait", queue="a"), name("wait", queue="b")}


@pytest.mark.parametrize("worker", ["w", "pool-1-thread-"])
def test_workers_that_answer_within_one_second_are_no_label(worker):
    rng = random.Random(0)
    text = "".join(f"{UNIX[0] + at // 5},{worker}{rng.randrange(8)},{rng.random()}\n" for at in range(600))
    assert series("time,by,ms\n" + text).keys() == {"ms"}


def test_exports_that_overlap_stay_one_series_with_copies():
    text = "".join("time,cpu\n" + rows("{},{}", ISO[part], LOW[part]) for part in (slice(18), slice(14, None)))
    assert series(text) == {"cpu": sorted(A + A[14:18])}


def test_a_column_may_be_chosen_from_one_of_the_tables():
    assert series(CPU + MEM, value_columns=("mem",)) == {"mem": B}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CPU + "\ntime,mem\n" + 3 * rows("morning {1},{2}"), "table at line 32: .*not a date"),
        (CPU + "time;mem\n" + rows("{0};{2}"), "From line 1, 32 lines do not fit"),
        ("Time (CST),cpu\n2024-03-14 09:00,1\n", "does not name one time zone"),
        ([{"target": "a", "datapoints": [[1]]}], "Graphite, but is damaged"),
        ({"metric": {}, "values": [1], "timestamps": []}, "VictoriaMetrics, but is damaged"),
        ({"Label": "CPU", "Datapoints": []}, "no samples"),
        ([*RECORDS, *[{"at": "noon", "cpu": 1}] * 9], "Record 31: 'noon' is not a time"),
        ([{f"k{at}": 1} for at in range(2000)], "make no table"),
        ("[" * 100_000, "nested too deeply"),
        (FILES["parquet"][0][:-20], "damaged Parquet"),
    ],
    ids=range(10),
)
def test_a_refusal_names_its_cause(content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_faults_that_are_each_tolerated_may_not_add_up_to_most_of_the_file():
    with pytest.raises(UserError, match=r"Most of its rows.*more than 2 cells.*not a time"):
        read("time,cpu\n" + rows("{},1", ISO[:5]) + 3 * f"{ISO[6]},1,2\n" + 3 * "noon,1\n")


def test_a_damaged_line_of_records_costs_only_itself():
    contents = read(json_lines(RECORDS[:9]) + '{"at": "20\n' + json_lines(RECORDS[9:]))
    assert len(contents.batch) == 2 * COUNT
    assert contents.notes[0].startswith("Line 10 is not valid JSON")


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UserError, match=r"breakoutd\[parquet\]"):
        read(FILES["parquet"][0])


def test_the_answer_does_not_depend_on_how_the_text_is_taken_in(monkeypatch):
    monkeypatch.setattr(column, "NUMBERED", 20)
    monkeypatch.setattr(delimiters, "BLOCK", 100)
    for content, expected in FILES.values():
        assert series(content) == expected


def test_no_damage_gives_anything_but_samples_or_one_line():
    rng = random.Random(2)
    files = [each if isinstance(each, str | bytes) else json.dumps(each) for each, _ in FILES.values()]
    pieces = ["", '"', "\n", ",", ";", "[]", "{}", "null", "9" * 25, "-", "\\ud800", "\ntime,x\n", "#", "\x1b[2J"]
    for _ in range(400):
        data = rng.choice(files)
        data = data.encode() if isinstance(data, str) else data
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(min(len(data), rng.choice([80, 5000])) + 1)
            data = data[:start] + rng.choice(pieces).encode() + data[start + rng.choice([0, 1, 4, 30]) :]
        try:
            messages = read(data).notes
        except UserError as error:
            messages = [str(error)]
        assert all(message.isprintable() for message in messages), data
