"""Each shape of table or export gives the samples that it stands for."""

import sys

import pytest

from breakoutd.errors import UserError
from breakoutd.feeds.files import column, delimiters
from tests.breakoutd.feeds.files.made import COUNT, CPU, ISO, LOW, MEM, UNIX, B, read, rows, series
from tests.breakoutd.feeds.files.shapes import FILES


@pytest.mark.parametrize("shape", FILES)
def test_each_shape_gives_its_series(shape):
    content, expected = FILES[shape]
    assert series(content) == expected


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


def test_a_column_may_be_chosen_from_one_of_the_tables():
    assert series(CPU + MEM, value_columns=("mem",)) == {"mem": B}


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UserError, match=r"breakoutd\[parquet\]"):
        read(FILES["parquet"][0])


def test_the_answer_does_not_depend_on_how_the_text_is_taken_in(monkeypatch):
    monkeypatch.setattr(column, "NUMBERED", 20)
    monkeypatch.setattr(delimiters, "BLOCK", 100)
    for content, expected in FILES.values():
        assert series(content) == expected
