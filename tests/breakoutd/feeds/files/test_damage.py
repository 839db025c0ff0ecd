"""A damaged file costs little, or is refused in a line that names the cause."""

import json
import random

import pytest

from breakoutd.errors import UserError
from tests.breakoutd.feeds.files.made import COUNT, CPU, ISO, RECORDS, json_lines, read, rows
from tests.breakoutd.feeds.files.shapes import FILES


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
