import bz2
import codecs
import csv
import gzip
import io
import json
import lzma
import random
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from breakoutd.clock import from_datetime
from breakoutd.errors import UserError
from breakoutd.feeds.files import FileOptions, read_bytes, read_file, source
from tests.breakoutd.feeds import producers
from tests.breakoutd.feeds.reading import NEW_YEAR, samples_of

TIMES = [datetime(2024, 3, 11, 9, 30, tzinfo=UTC) + timedelta(hours=7 * i) for i in range(12)]
VALUES = [1234.5, 987.25, -3.5, 0.0, 1012.0, 41.125, 7.0, 1e6, 55.5, 56.5, 57.5, 58.5]
CLEAN = [("cpu", {}, from_datetime(time), value) for time, value in zip(TIMES, VALUES, strict=True)]


def table(when="%Y-%m-%d %H:%M:%S", number=str, header=("timestamp", "value"), delimiter=",", **dialect):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n"} | dialect)
    writer.writerows([header] if header else [])
    spell = when if callable(when) else lambda time: time.strftime(when)
    writer.writerows((spell(time), number(value)) for time, value in zip(TIMES, VALUES, strict=True))
    return text.getvalue()


def read(content, **options):
    return read_bytes(content.encode() if isinstance(content, str) else content, "cpu", FileOptions(**options))


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def zipped(*names):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, TEXT)
    return data.getvalue()


TEXT = table()
HEADER, *ROWS = TEXT.splitlines(keepends=True)
BODY = "".join(ROWS)
JSON_LINES = producers.native(CLEAN)

SAVED = {
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    **{name: TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": ("Größe\n" + TEXT).encode("cp1252"),
    "cp1251": table(header=("Время", "Значение")).encode("cp1251"),
    "cp932": table(header=("日時", "値")).encode("cp932"),
    **{module.__name__: module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped("a.csv"),
    "crlf": table(lineterminator="\r\n"),
    "cr": table(lineterminator="\r"),
    "quoted": table(quoting=csv.QUOTE_ALL),
    "tabs": table(delimiter="\t"),
    "pipes": table(delimiter="|"),
    "spaces": TEXT.replace(",", "   "),
    "padded": TEXT.replace(",", " , "),
    "semicolons": table(delimiter=";"),
    "german": table("%d.%m.%Y %H:%M", german, ("Zeit", "Wert"), ";"),
    "quoted decimal comma": table(number=german),
    "thousands": table(number="{:,}".format),
    "hard spaces": table(number=lambda value: f"{value:,}".replace(",", "\u202f").replace(".", ","), delimiter=";"),
    "accounting": table(number=lambda value: f"(${-value})" if value < 0 else f"${value}"),
    "one unit": table(number="{} ms".format),
    "excel hint": "sep=;\r\n" + table(delimiter=";"),
    "titles": "CPU of web-1, by hour\nExported,2024-03-20\nRows,12\n\n" + TEXT,
    "comments": "# made by hand\n# " + TEXT + "# the end\n",
    "units row": HEADER + "UTC,%\n" + BODY,
    "empty rows": "\n" + HEADER + "\n,\n \n".join(ROWS) + "\n\n",
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "total": TEXT + "Total,1003502.375\n",
    "joined files": HEADER + "".join(ROWS[:6]) + "\ufeff" + HEADER + "".join(ROWS[6:]),
    "no headings": BODY,
    "other headings": table(header=("Date/Time (UTC)", " VALUE ")),
    "unknown time heading": table(header=("when", "cpu")),
    "swapped": "".join(",".join(line.split(",")[::-1]) + "\n" for line in TEXT.splitlines()),
    "pandas index": "," + HEADER + "".join(f"{i},{row}" for i, row in enumerate(ROWS)),
    "remarks": "note," + HEADER + "".join(f"{'ok' if i < 6 else 'high'},{row}" for i, row in enumerate(ROWS)),
    "date and time": "Date,Time,Value\n" + BODY.replace(" ", ","),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "long form": "Series;Time;Value\n" + "".join("cpu;" + row.replace(",", ";") for row in ROWS),
    "offset": table(lambda time: time.astimezone(timezone(timedelta(hours=-3.5))).isoformat()),
    "zone name": table(lambda time: (time + timedelta(hours=1)).strftime("%Y-%m-%d %H:%M:%S CET")),
    "javascript": table(lambda time: (time - timedelta(hours=5)).strftime("%a %b %d %Y %H:%M:%S GMT-0500 (EST)")),
    "serial": table(lambda time: f"{time.timestamp() / 86400 + 25569:.6f}"),
    **{
        f"unix {unit}": table(lambda time, unit=unit: int(time.timestamp()) * unit) for unit in (1, 10**3, 10**6, 10**9)
    },
    **{
        when: table(when)
        for when in (
            *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M", "%Y/%m/%d %H:%M", "%d-%m-%Y %H:%M"),
            *("%d-%b-%y %H:%M", "%B %d, %Y %I:%M %p", "%b %d, %Y @ %H:%M:%S.000", "%a, %d %b %Y %H:%M:%S GMT"),
            *("%a %b %d %H:%M:%S UTC %Y", "%d/%b/%Y:%H:%M:%S +0000", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ"),
            *("%Y-%m-%d %H.%M.%S", "%Y年%m月%d日 %H:%M", "%Y-%m-%d %H:%M:%S +0000 UTC", "%y-%m-%d %H:%M"),
        )
    },
    "json lines": JSON_LINES,
    "json lines, newest first": producers.native(CLEAN[::-1]),
    "json lines, pasted": b"```json\n// exported\n" + JSON_LINES + b"\n```\n",
    "json array": json.dumps([json.loads(line) for line in JSON_LINES.splitlines()], indent=1).encode("utf-16"),
    "graphite": producers.graphite(CLEAN),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved_it_reads_like_the_clean_file(way):
    contents = read(SAVED[way])
    assert samples_of(contents.batch) == CLEAN
    assert (contents.rows.tolist(), contents.timed) == (list(range(len(CLEAN))), True)


def test_a_clean_file_is_named_after_itself_and_needs_no_notes(tmp_path):
    path = tmp_path / "api.latency.CSV.gz"
    path.write_bytes(SAVED["gzip"])
    shares = []
    contents = read_file(str(path), progress=shares.append)
    assert ([series.metric for series in contents.batch.series], contents.notes) == (["api.latency"], [])
    assert shares == sorted(shares) and shares[-1] == 1


DAYS = "timestamp,value\n03/04/2024,1\n03/05/2024,2\n"
MARCH_4, APRIL_3 = (from_datetime(datetime(2024, *day)) for day in ((3, 4), (4, 3)))


@pytest.mark.parametrize(
    ("content", "words", "options", "first"),
    [
        (DAYS, "Line 2: the date '03/04/2024'.*--date-order", {"date_order": "mdy"}, ("cpu", {}, MARCH_4, 1)),
        (DAYS, "--date-order", {"date_order": "dmy"}, ("cpu", {}, APRIL_3, 1)),
        ('t,value\n1,987\n2,"1,012"\n', "Line 3: in '1,012'.*--decimal", {"decimal": "."}, ("cpu", {}, 10**6, 987)),
        ("t;value\n1;1.012\n2;987\n", "--decimal", {"decimal": ","}, ("cpu", {}, 10**6, 1012)),
        ("1,5\n2,5\n", "--decimal , or --delimiter ,", {"decimal": ","}, ("cpu", {}, 946_684_800_000_000, 1.5)),
        ("t,负载均值\n1,2\n".encode("gbk"), "Line 1.*--encoding", {"encoding": "gbk"}, ("负载均值", {}, 10**6, 2)),
        ("t,y\n2024-03-04 05:30 IST,1\n", "--timezone", {"timezone": "Asia/Kolkata"}, ("cpu", {}, MARCH_4, 1)),
        ("a,b,y\n2024-03-04,2024-04-03,1\n", "--time-column", {"time_column": "B"}, ("cpu", {}, APRIL_3, 1)),
        (
            "time,y\n10:00,1\n10:01,2\n",
            "--time-column none",
            {"time_column": "none"},
            ("cpu", {}, 946_684_800_000_000, 1),
        ),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_flag_that_settles_it(content, words, options, first):
    with pytest.raises(UserError, match=words):
        read(content)
    assert samples_of(read(content, **options).batch)[0] == first


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        ("Dear reader,\nthis is\nno table.\n", "no numbers"),
        (bytes(range(256)) * 4, "not text"),
        (zipped("[Content_Types].xml", "sheet.xml"), "workbook"),
        (SAVED["gzip"][:-9], "cannot be decompressed"),
        ("metric,timestamp,value\ncpu,1704067200,\ncpu,1704067260,\n", "No column holds values"),
        (HEADER + BODY.replace(".", ","), "Line 2: there are more than 2 cells"),
        (TEXT.replace("987.25", '"987.25'), "Line 3: a quote is opened"),
        (DAYS + "13/05/2024,1\n05/13/2024,1\n", "another order"),
        ('[{"a": 1},', "Line 1 is not valid JSON"),
        (table(number=lambda value: f"{value} {'kg' if value > 56 else 'lb'}"), "is not a number"),
        ('{"status":"error","errorType":"bad_data","error":"parse error"}', "error from Prometheus: 'parse error'"),
        ('{"status":"success","data":{"resultType":"vector","result":[]}}', "query_range"),
        ('{"metric":"a","timestamp":1,"value":"fast"}', "fast"),
        ("year,month,temp\n2020,1,5\n2020,2,6\n", "split over 'year', 'month'"),
        ("time,size\n5,1\n3,1\n8,2\n2,3\n9,1\n", "in no order"),
    ],
    ids=range(17),
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, words):
    with pytest.raises(UserError, match=words):
        read(content)


def test_a_missing_file_and_one_past_the_limit(tmp_path, monkeypatch):
    with pytest.raises(UserError, match=r"Cannot read .*absent\.csv: No such file"):
        read_file(str(tmp_path / "absent.csv"))
    monkeypatch.setattr(source, "MAX_FILE", 1 << 20)
    with pytest.raises(UserError, match="more than 1 MiB"):
        read(gzip.compress(b"1\n" * 10**6))


def test_gaps_and_damage_are_skipped_with_a_note_and_keep_their_row_numbers():
    contents = read(TEXT.replace("1234.5", "#DIV/0!").replace("-3.5", "").replace("2024-03-12 13:30:00", "noon"))
    assert contents.rows.tolist() == [1, 3, *range(5, 12)]
    assert contents.notes == [
        "Line 6: 'noon' is not a time. Skipped 1 row.",
        "Line 2: '#DIV/0!' is not a number. Skipped 1 row.",
        "Skipped 1 cell with no finite value.",
    ]


@pytest.mark.parametrize(
    "content",
    [
        "1.5\nNaN\n2\n3\n",
        'latency\n1.5\n""\n2\n\n3\n',
        "Wert\n1,5\nn/a\n2\n3\n",
        "[1.5, null, 2, 3]",
        ",0\n0,1.5\n1,\n2,2\n3,3\n",
        "\n".join(json.dumps({"metric": "a", "value": value}) for value in (1.5, "fast", 2, 3)),
    ],
)
def test_values_without_times(content):
    contents = read(content)
    assert (contents.batch.values.tolist(), contents.rows.tolist(), contents.timed) == ([1.5, 2, 3], [0, 2, 3], False)
    assert contents.batch.times[2] - contents.batch.times[1] == 60_000_000


def test_large_values_are_not_taken_for_times():
    contents = read("free,used\n1704067200,5\n1604067200,6\n1804067200,7\n")
    assert (len(contents.batch), contents.timed) == (6, False)


def test_no_row_is_lost_above_values_as_large_as_times():
    values = [9e8, 3e9, 1.5e9, 1.6e9, 1.5e9, 1.7e9]
    assert read("".join(f"{value:.0f}\n" for value in values)).batch.values.tolist() == values


@pytest.mark.parametrize("metric", ["5xx", "# of users", "May"])
@pytest.mark.parametrize("header", ["metric,timestamp,value\n", ""])
def test_a_metric_may_be_named_like_something_else(metric, header):
    contents = read(header + "".join(f"{metric},{row}" for row in ROWS))
    assert samples_of(contents.batch) == [(metric, *rest) for _, *rest in CLEAN]


def test_a_damaged_first_row_does_not_become_the_headings_in_silence():
    assert "taken as headings" in read("noon,5\n" + BODY).notes[0]


@pytest.mark.parametrize("separator", [",", " ", ", "])
def test_values_typed_on_one_line(separator):
    assert read(separator.join("12345")).batch.which.tolist() == [0] * 5


def test_grafanas_export_with_legends_gaps_and_units_that_change():
    export = '\ufeff"Time","wait{job=""api""}","{job=""db""}",heap,heap\r\n'
    export += "2024-01-01 00:00:00,850 ms,45%,512 MiB,1\r\n2024-01-01 00:01:00,1.50 s,undefined,1.5 GiB,\r\n"
    later = NEW_YEAR + 60_000_000
    assert samples_of(read(export).batch) == [
        ("wait", {"job": "api"}, NEW_YEAR, pytest.approx(0.85)),
        ("cpu", {"job": "db"}, NEW_YEAR, 45),
        ("heap", {}, NEW_YEAR, 2**29),
        ("heap", {"column": "5"}, NEW_YEAR, 1),
        ("wait", {"job": "api"}, later, 1.5),
        ("heap", {}, later, 1.5 * 2**30),
    ]


@pytest.mark.parametrize("options", [{}, {"sort_keys": True, "indent": 2}])
def test_a_saved_query_range_reply(options):
    results = [{"metric": {"__name__": "up", "job": "a"}, "values": [[1704067200, "NaN"], [1704067200.5, "1"]]}]
    results += [{"metric": {"job": "b"}, "values": [[1704067200, "2"]]}]
    contents = read(json.dumps({"status": "success", "data": {"resultType": "matrix", "result": results}}, **options))
    assert samples_of(contents.batch) == [
        ("up", {"job": "a"}, NEW_YEAR + 500_000, 1),
        ("cpu", {"job": "b"}, NEW_YEAR, 2),
    ]
    assert contents.rows.tolist() == [1, 0]


@pytest.mark.parametrize(("heading", "stagger"), [("rack", 0), ("Host", 1)])
def test_text_that_tells_series_apart_is_a_label(heading, stagger):
    rows = "".join(f"{1704067200 + 60 * (i // 2) + stagger * i},{'ab'[i % 2]},{i}\n" for i in range(8))
    batch = read(f"time,{heading},value\n{rows}").batch
    assert [series.labels for series in batch.series] == [{heading: "a"}, {heading: "b"}]


def test_shuffled_rows_are_sorted_and_say_so():
    contents = read(HEADER + "".join(ROWS[6:] + ROWS[:6]))
    assert samples_of(contents.batch) == CLEAN
    assert "sorted" in contents.notes[0]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_occurs_twice_in_local_time(direction):
    moments = [datetime(2024, 10, 26, 12, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(48)]
    rows = [f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M},{i}\n" for i, moment in enumerate(moments)]
    text = HEADER + "".join(rows[::direction])
    assert "--timezone" in read(text).notes[-1]
    assert read(text, timezone="Europe/Berlin").batch.times.tolist() == list(map(from_datetime, moments))


def test_rows_far_into_a_long_file_are_treated_like_the_first():
    rows = [f"{1704067200 + i},{i}\n" for i in range(3000)]
    rows[1200:1200], rows[2500] = ["\n", HEADER, " , \n", "# paused\n"], "1704069696,oops\n"
    contents = read(HEADER + "".join(rows))
    assert contents.rows.tolist() == contents.batch.values.tolist() == [i for i in range(3000) if i != 2496]
    assert contents.notes == ["Line 2502: 'oops' is not a number. Skipped 1 row."]


def test_no_damage_gives_anything_but_samples_or_one_line():
    rng = random.Random(1)
    files = [content.encode() if isinstance(content, str) else content for content in SAVED.values()]
    pieces = [b"", b'"', b"\n", b",", b";", b"\0", b"\xff", b"9" * 25, b"e999", b"-", b" ", b"#", b"\x1b[2J", b"0000"]
    for _ in range(1200):
        data = rng.choice(files)
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(min(len(data), rng.choice([40, 1000])) + 1)
            data = data[:start] + rng.choice(pieces) + data[start + rng.choice([0, 1, 4, 30, 1000]) :]
        try:
            messages = read(data, timezone=rng.choice([None, "America/Chicago"])).notes
        except UserError as error:
            messages = [str(error)]
        assert all(message.isprintable() for message in messages), data
