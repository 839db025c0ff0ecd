"""The zone of local times, wherever a file names it."""

from datetime import timedelta

import pytest

from breakoutd.errors import UserError
from tests.breakoutd.feeds.files.made import (
    CPU,
    HIGH,
    ISO,
    LOCAL,
    LOW,
    TIMES,
    A,
    B,
    json_lines,
    later,
    name,
    read,
    rows,
    series,
)

PERFMON = "(PDH-CSV 4.0) (Pacific Standard Time)(480),cpu\n"
NAMED = {
    "units under perfmon": (PERFMON + ",%\n" + LOCAL, {"cpu": later(A, 8 * 3600)}),
    "names under perfmon": (PERFMON + "Time,load\n" + LOCAL, {"cpu": later(A, 8 * 3600)}),
    "a zone among the units": ("time,cpu\nPST,%\n" + LOCAL, {"cpu": later(A, 8 * 3600)}),
    "a zone over the clock": ("Date,Time (PST),cpu\n" + LOCAL.replace(" ", ","), {"cpu": later(A, 8 * 3600)}),
    **{
        heading: (f"{heading},cpu\n" + LOCAL, {"cpu": later(A, hours * 3600)})
        for heading, hours in {"ts_pst": 8, "timestampPST": 8, "PST": 8, "Time +02:00": -2, "est_time": 0}.items()
    },
    **{
        f"a column {heading} of {zone}": (
            f"time,cpu,{heading}\n" + LOCAL.replace("\n", f",{zone}\n"),
            {"cpu": later(A, round(hours * 3600))},
        )
        for heading, zone, hours in [
            ("tz", "PST", 8),
            ("timezone", "America/New_York", 4),
            ("zone", "Europe/Berlin", -1),
            ("offset", "+05:30", -5.5),
            ("z", "-0800", 8),
            ("utc_offset", "-8", 8),
            ("tz", "UTC", 0),
        ]
    },
    "a zone between spaces": (rows("{:%Y-%m-%d %H:%M:%S} +0200 {}", TIMES, LOW), {"file": later(A, -2 * 3600)}),
    "a zone for each series": (
        "time,tz,cpu\n" + rows("{0:%Y-%m-%d %H:%M},PST,{1}\n{0:%Y-%m-%d %H:%M},CET,{2}", TIMES, LOW, HIGH),
        {name("cpu", tz="PST"): later(A, 8 * 3600), name("cpu", tz="CET"): later(B, -3600)},
    ),
    "a zone beside times that have their own": ("time,tz,cpu\n" + rows("{0},PST,{1}"), {"cpu": A}),
    "a zone beside times in UTC": ("time_utc,cpu,tz\n" + LOCAL.replace("\n", ",PST\n"), {"cpu": A}),
    "a region that is no zone": ("time,cpu,region\n" + LOCAL.replace("\n", ",WEST\n"), {name("cpu", region="WEST"): A}),
    "a zone in a note": ("# Time zone: Europe/Berlin\ntime,cpu\n" + LOCAL, {"cpu": later(A, -3600)}),
    "a zone in a note, with no headings": ("# Time zone: Europe/Berlin\n" + LOCAL, {"file": later(A, -3600)}),
    "a zone below the headings": ("time,cpu\n# Time zone: Europe/Berlin\n" + LOCAL, {"cpu": later(A, -3600)}),
    "a zone above a note with a date": (
        "Time zone,Europe/Berlin\nExported,2024-03-15\ntime,cpu\n" + LOCAL,
        {"cpu": later(A, -3600)},
    ),
    "a zone above two tables": (
        f"# Time zone: Europe/Berlin\ntime,cpu\n{LOCAL}\ntime,mem\n{LOCAL}",
        {"cpu": later(A, -3600), "mem": later(A, -3600)},
    ),
    "a zone for each part": (
        f"# Time zone: CET\ntime,cpu\n{LOCAL}# Time zone: PST\ntime,cpu\n{LOCAL}",
        {
            name("cpu", section="Time zone: CET"): later(A, -3600),
            name("cpu", section="Time zone: PST"): later(A, 8 * 3600),
        },
    ),
    "a zone above compact times": (
        "# Time zone: CET\ntime,cpu\n" + rows("{:%Y%m%d%H%M},{}", TIMES, LOW),
        {"cpu": later(A, -3600)},
    ),
    "a note above times in UTC": ("# Time zone: Europe/Berlin\ntime_utc,cpu\n" + LOCAL, {"cpu": A}),
    "an unknown zone above times that have their own": ("# Time zone: Berlin\n" + CPU, {"cpu": A}),
}


@pytest.mark.parametrize("where", NAMED)
def test_a_zone_counts_wherever_it_is_named(where):
    assert series(NAMED[where][0]) == NAMED[where][1]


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
        ("Time (Etc/GMT+5)", -5),
    ],
)
def test_the_zone_that_a_heading_names(heading, hours):
    text = f'"{heading}",cpu\n' + rows("{:%m/%d/%Y %H:%M},{}", [time + timedelta(hours=hours) for time in TIMES], LOW)
    assert series(text) == {"cpu": A}
    assert series(text, timezone="UTC") == {"cpu": later(A, hours * 3600)}


@pytest.mark.parametrize(
    ("note", "hours"),
    [
        ("# TZ=Europe/Berlin", 1),
        ("# time_zone: CET (Berlin)", 1),
        ("Zeitzone,MEZ", 1),
        ("# Time zone: (UTC+01:00) Amsterdam, Berlin", 1),
        ("# UTC offset: -8", -8),
        ("# Exported in time zone Asia/Tokyo", 9),
        ("# Time zone: Berlin\n# UTC offset: +01:00", 1),
        ("# Time zone: UTC", 0),
        ("# Time zone: Coordinated Universal Time", 0),
        ("# Latency by time zone and day", 0),
        ("# tzdata: 2024a", 0),
    ],
)
def test_the_zone_that_a_note_states(note, hours):
    assert series(f"{note}\ntime,cpu\n{LOCAL}") == {"cpu": later(A, -hours * 3600)}


@pytest.mark.parametrize("form", ["# Time zone: {}", "Timezone,{}", "# tz = {}"])
@pytest.mark.parametrize("zone", ["Berlin", "Europe/Berlinn", "W. Europe Standard Time", "SGT", "CST", "local"])
def test_a_note_that_names_no_one_zone_is_refused_until_the_flag_does(form, zone):
    text = f"{form.format(zone)}\ntime,cpu\n{LOCAL}"
    with pytest.raises(UserError, match=f"note '{zone}' does not name one time zone. Pass --timezone"):
        read(text)
    assert series(text, timezone="Europe/Berlin") == {"cpu": later(A, -3600)}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Time (SGT),cpu\n" + LOCAL, "does not name one time zone"),
        ("time,cpu,tz\n" + LOCAL.replace("\n", ",CST\n"), "Line 2: 'CST' does not name one time zone"),
        ("time,cpu,tz_offset\n" + LOCAL.replace("\n", ",480\n"), "'480' does not name one time zone"),
        ("Time (Europe/Berlinn),cpu\n" + LOCAL, "Berlinn.* does not name one time zone"),
    ],
    ids=range(4),
)
def test_a_heading_or_a_column_that_names_no_one_zone_is_refused(content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


@pytest.mark.parametrize("top", ["# Time zone: CET\ntime,cpu\n", "time,cpu\nCET,%\n"])
def test_a_flag_names_a_column_as_written_though_another_row_gives_its_zone(top):
    assert series(top + LOCAL, time_column="time") == {"cpu": later(A, -3600)}


def test_the_flag_applies_to_samples_in_json_too():
    samples = [
        {"metric": "cpu", "labels": {"host": "a"}, "timestamp": time[:19], "value": value}
        for time, value in zip(ISO, LOW, strict=True)
    ]
    assert series(json_lines(samples), timezone="Europe/Berlin") == {name("cpu", host="a"): later(A, -3600)}


def test_a_column_of_zones_follows_a_change_of_the_clocks():
    text = "time,zone,cpu\n2024-11-03 01:30,PDT,5\n2024-11-03 01:00,PST,6\n2024-11-03 01:30,PST,7\n"
    assert series(text) == series("time,cpu\n2024-11-03T08:30Z,5\n2024-11-03T09:00Z,6\n2024-11-03T09:30Z,7\n")
    assert read(text).notes == ["Times are read in the zones of column 'zone'. If that is wrong, pass --timezone."]
