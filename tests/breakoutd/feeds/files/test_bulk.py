"""The quick ways through clean text against the plain ones."""

import csv
import random

import numpy as np
import pytest

from breakoutd.feeds.files import bulk, read_bytes
from breakoutd.feeds.files.column import NUMBERED, TEXT, ColumnBuilder


def test_decimals_are_those_of_float_to_the_last_bit():
    rng = random.Random(0)
    cells = [f"{rng.uniform(-1, 1) * 10 ** rng.randrange(7):.{rng.randrange(8)}f}" for _ in range(5000)]
    cells += [".5", "5.", "-0", "007", "999999999999999"]
    assert bulk.decimals(np.array(cells, TEXT)).tobytes() == np.array(list(map(float, cells))).tobytes()
    assert np.isnan(bulk.decimals(np.array(["", "1"], TEXT))).tolist() == [True, False]


@pytest.mark.parametrize("cell", ["-", ".", "1.2.3", "1-2", "1e5", "1,5", "1\x002", "٣", "0.1234567890123456"])
def test_other_cells_are_left_to_the_plain_way(cell):
    assert bulk.decimals(np.array(["1", cell], TEXT)) is None


@pytest.mark.parametrize("seed", range(5))
def test_cells_are_those_of_the_csv_module(seed):
    rng = random.Random(seed)
    words = ["".join(rng.choices("ab1.é時", k=rng.randrange(20))) for _ in range(30)]
    lines = [";".join(rng.choices(words, k=seed + 2)) + "\n" for _ in range(200)]
    columns = bulk.split("".join(lines).encode(), ";", seed + 2)
    for cells, expected in zip(columns, zip(*csv.reader(lines, delimiter=";"), strict=True), strict=True):
        different, which = bulk.distinct(cells)
        assert different == list(dict.fromkeys(expected))
        assert tuple(different[at] for at in which) == expected == tuple(cells.astype(TEXT).tolist())


@pytest.mark.parametrize("block", [b"1,2,3\n4\n", b"1,2\n\n", b"1, 2\n", b"1,2\n" * 99 + b"3," + b"4" * 999 + b"\n"])
def test_irregular_lines_are_left_to_the_plain_way(block):
    assert bulk.split(block, ",", 2) is None


@pytest.mark.parametrize("odd", ["7", "123456789.25", "時", "a cell of more than sixteen bytes", "5\0", ""])
@pytest.mark.parametrize("in_bulk", [False, True])
def test_a_column_keeps_its_cells_however_it_stores_them(odd, in_bulk):
    parts, builder = [["1", "2", "1"], ["3", "4.5"], [odd, "6"], ["8"] * 9], ColumnBuilder(NUMBERED // 3)
    for part in parts:
        split = in_bulk and bulk.split("".join(f"{cell}\n" for cell in part).encode(), ",", 1)
        builder.add(split[0] if split else part)
    column, cells = builder.column("", 1, str), [cell for part in parts for cell in part]
    different, codes = column.distinct()
    assert column.cells().tolist() == [different[at] for at in codes] == cells
    assert (column.cell(5), column.sample()) == (odd, list(filter(None, cells)))


def test_names_with_one_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(bulk, "MIXER", np.uint64(0))
    contents = read_bytes(b"metric,time,value\nfirst___cpu,1,5\nsecond__cpu,1,6\n", "file")
    assert [series.metric for series in contents.batch.series] == ["first___cpu", "second__cpu"]
