"""Files that a reader could get wrong without a word."""

import pytest

from breakoutd.errors import UserError
from tests.breakoutd.feeds.files.test_exports import ISO, LOW, UNIX, json_lines, read, rows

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
