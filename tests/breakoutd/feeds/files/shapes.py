"""Tables and exports in the shapes that real tools write, each with the samples that it stands for."""

import io
import random

import pandas as pd

from tests.breakoutd.feeds.files.made import (
    BOTH,
    COUNT,
    CPU,
    HIGH,
    ISO,
    LOW,
    MEM,
    RECORDS,
    TIMES,
    UNIX,
    A,
    B,
    json_lines,
    later,
    name,
    rows,
)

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
