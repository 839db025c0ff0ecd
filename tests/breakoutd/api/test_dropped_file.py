import bz2
import gzip
import json

import pytest

from breakoutd.api import dropped_file
from tests.process import run
from tests.workload import stepped


@pytest.fixture
async def drop(running):
    async with running(ready=False) as (_, client):
        yield lambda data, **options: client.post("/internal/file", content=data, params={"name": "cpu.csv", **options})


async def test_it_finds_what_the_command_finds(drop, tmp_path):
    rows = [f"{sample['timestamp']};{sample['value']}".replace(".", ",") for sample in stepped()]
    path = tmp_path / "cpu.csv"
    path.write_text("\r\n".join(["Zeit;Wert", *rows[:100], *rows[130:]]), "utf-16")
    [line] = map(json.loads, run("detect", path, "--json").stdout.splitlines())

    [series] = (await drop(gzip.compress(path.read_bytes()))).json()["series"]
    [found] = series["breakouts"]
    assert (series["metric"], found["row"], found["after"]) == (line["metric"], line["index"], line["after"])
    assert found["place"] == 1000 * stepped()[300]["timestamp"]


async def test_a_long_series_is_drawn_from_few_points_with_its_spikes(drop):
    found = (await drop("\n".join("999" if row == 12_345 else str(row % 3) for row in range(30_000)))).json()
    [series] = found["series"]
    assert (found["timed"], series["samples"], series["breakouts"]) == (False, 30_000, [])
    assert [12_345, 999] in series["points"]
    assert len(series["points"]) <= 2 * dropped_file.BUCKETS + 2


@pytest.mark.parametrize(
    ("make", "status", "cause"),
    [
        (lambda: b"", 422, "empty"),
        (lambda: bytes(range(256)) * 9, 422, "not text"),
        (lambda: "date,value\n03/04/2024,1\n", 422, "--date-order"),
        (lambda: gzip.compress(b"1\n" * 9_000_000, 1), 413, "16 MiB"),
        (lambda: gzip.compress(gzip.compress(b"1\n")), 415, "archive"),
        (lambda: bz2.compress(b"1\n"), 415, "archive"),
        (lambda: ",".join(f"c{n}" for n in range(3000)) + "\n1,2" * 3000, 413, "cells"),
        (lambda: "\n".join(f"m{n} 1 1704067200" for n in range(201)), 413, "200 series"),
    ],
)
async def test_a_file_that_cannot_be_used_is_refused_with_the_cause(drop, make, status, cause):
    reply = await drop(make())
    assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text


@pytest.mark.parametrize("option", ["decimal", "delimiter", "encoding", "timezone", "time_column", "value_column"])
@pytest.mark.parametrize("text", ["nonsense", "\0", "../.."])
async def test_a_bad_option_is_refused(drop, option, text):
    assert (await drop("time,value\n2024-01-01 10:00,1\n", **{option: text})).status_code == 422
