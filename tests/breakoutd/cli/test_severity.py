import asyncio
import contextlib
import json
import subprocess

import pytest

from breakoutd.backends.kafka.backend import KafkaBackend
from breakoutd.backends.sqlite import SqliteBackend
from breakoutd.cli.output import print_table
from breakoutd.health import Health
from breakoutd.settings import Settings
from tests.made_events import event, minor, minutes_ago, proved
from tests.process import COMMAND, environment
from tests.waiting import until

GROWN = minor(event(minutes_ago(50), "grown"))
SMALL = [minor(event(minutes_ago(9 - n), "small")) for n in range(3)]
EVENTS = [GROWN, proved(GROWN, minutes_ago(20)), *SMALL]


def test_a_table_leads_with_the_major_ones_and_counts_the_rest(capsys):
    print_table([*SMALL, EVENTS[1]])
    _, row, hint = capsys.readouterr().out.splitlines()
    assert (row.split()[0], "higher than ever" in row) == ("grown", True)
    assert hint.startswith("--minor shows 3 minor breakouts")
    print_table([*SMALL, EVENTS[1]], minor=True)
    rows = capsys.readouterr().out.splitlines()[1:]
    assert [("minor: like 11 others" in row) for row in rows] == [False, True, True, True]
    print_table(SMALL[:1])
    assert capsys.readouterr().out.startswith("No major breakouts. --minor shows 1 minor breakout:")


@pytest.mark.parametrize("way", ["url", "kafka"])
def test_tail_finds_the_last_major_one_behind_the_minor_ones(way, request, tmp_path):
    given = request.getfixturevalue("kafka").settings if way == "kafka" else {}

    async def publish():
        backend = KafkaBackend(Settings(**given), Health()) if given else SqliteBackend(tmp_path / "data")
        await backend.open()
        await backend.publish(EVENTS)
        await backend.close()

    asyncio.run(publish())
    where = [] if given else ["--url", request.getfixturevalue("serve")(data_dir=tmp_path / "data").url]

    @contextlib.contextmanager
    def tail(name, *flags):
        with (tmp_path / f"{name}.out").open("w") as out, (tmp_path / f"{name}.err").open("w") as err:
            process = subprocess.Popen(
                [*COMMAND, "tail", *where, *flags], env=environment(given), stdout=out, stderr=err
            )
        try:
            yield lambda ending: (tmp_path / f"{name}.{ending}").read_text()
        finally:
            process.kill()
            process.wait()

    with tail("plain", "--last", "1") as plain, tail("json", "--last", "3", "--json") as every:
        until(lambda: "--minor shows" in plain("err") and plain("out") and every("out").count("\n") == 3, "the output")
    [line] = plain("out").splitlines()
    assert line.endswith("grown  shift up +50%, from 40 to 60  (higher than ever)")
    assert [json.loads(text)["id"] for text in every("out").splitlines()] == [one.id for one in SMALL]
