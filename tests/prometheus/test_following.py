"""The service's source, on real storage, with a stand-in server that has a sample every second."""

import asyncio
import contextlib
import time
from collections import defaultdict

import numpy as np
import pytest

from breakoutd.backends.configured import configured_backend
from breakoutd.health import Health
from breakoutd.samples import SECOND
from breakoutd.settings import Settings
from breakoutd.sources.prometheus.source import Prometheus
from tests.prometheus.stand_in import error
from tests.waiting import eventually


class Replica:
    """An intake that keeps what it is given."""

    def __init__(self, settings, backend):
        self.settings, self.backend, self.index = settings, backend, backend.index
        self.health, self.stopping = Health(), asyncio.Event()
        self.interrupted = False
        self.leads, self.is_behind, self.times = True, False, defaultdict(list)

    async def ingest(self, batch, dropped):
        self.interrupted |= batch.interrupted
        for number, at in zip(batch.which, batch.times // SECOND, strict=True):
            self.times[batch.series[number].metric].append(at)

    def leading(self):
        return self.leads and not self.stopping.is_set()

    def behind(self):
        return self.is_behind

    async def reaches(self, metric, moment):
        await eventually(lambda: max(self.times[metric], default=0) >= moment, f"{metric} to reach {moment}")


@pytest.fixture
async def start(stand_in, tmp_path, monkeypatch):
    monkeypatch.setattr("breakoutd.sources.prometheus.source.FIRST_RETRY_SECONDS", 0)
    monkeypatch.setattr("breakoutd.sources.prometheus.source.IDLE_SECONDS", 0.02)
    stand_in.interval = 1
    lengths = {"prometheus_since": "1h", "prometheus_step": "1s", "prometheus_delay": "0.1s"}
    settings = Settings(data_dir=tmp_path, prometheus_url=stand_in.url, **lengths)
    backend = configured_backend(settings, Health())
    await backend.open()
    running = {}

    def start(*queries, **changes):
        replica = Replica(settings.model_copy(update={"queries": queries} | changes), backend)
        running[replica] = asyncio.create_task(Prometheus(replica).run())
        return replica

    yield start
    for replica in running:
        replica.stopping.set()
    await asyncio.gather(*running.values())
    await backend.close()


def assert_unbroken(times):
    assert len(times) > 3500
    assert set(np.diff(times)) == {1}


async def test_only_the_leader_polls_and_the_next_resumes_but_loads_a_new_query_whole(start):
    first, second = start("a"), start("a", "b")
    second.leads = False
    await first.reaches("a", time.time())
    await first.reaches("a", max(first.times["a"]) + 1)  # A position is stored after its samples, and before the next.
    assert not second.times
    first.leads, second.leads = False, True
    await second.reaches("a", time.time() + 1)
    await second.reaches("b", time.time() - 1)
    assert len(second.times["a"]) < 600
    assert_unbroken(np.unique(first.times["a"] + second.times["a"]))
    assert_unbroken(second.times["b"])


async def test_an_outage_of_one_query_is_one_line_and_loses_nothing(start, stand_in, caplog):
    replica = start("a", "b")
    await replica.reaches("a", time.time() - 1)
    assert not replica.interrupted
    stand_in.interfere = lambda asked: asked.parameters["query"].startswith("a") and error(500, "broken")
    await replica.reaches("b", time.time() + 1)
    assert replica.interrupted
    assert not replica.health.troubles()
    stand_in.interfere = lambda asked: None
    await replica.reaches("a", time.time())
    assert_unbroken(replica.times["a"])
    (line,) = [record.message for record in caplog.records if record.levelname == "ERROR"]
    assert line.endswith("answered 500: broken; trying again")


async def test_asking_for_next_to_no_history_loses_nothing_later(start):
    replica = start("a", prometheus_since=0.001)
    await replica.reaches("a", time.time() + 1.5)
    assert len(replica.times["a"]) < 600
    assert set(np.diff(replica.times["a"])) == {1}


async def test_a_stretch_that_cannot_be_evaluated_is_skipped(start, stand_in, caplog):
    bad = int(time.time()) - 1800

    def interfere(asked):
        return asked.range[0] < bad <= asked.range[1] and error(422, "many-to-many")

    stand_in.interfere = interfere
    replica = start("a")
    await replica.reaches("a", bad + 100)
    assert set(range(bad - 1700, bad + 100)) - set(replica.times["a"]) == {bad}
    assert "many-to-many; skipping that stretch" in caplog.text


async def test_it_waits_while_detection_is_behind_and_for_a_server_whose_clock_is(start, stand_in):
    stand_in.clock_lead = -300
    replica = start("a")
    replica.is_behind = True
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(eventually(lambda: stand_in.requests, "a request"), 0.2)
    assert not stand_in.requests
    replica.is_behind = False
    await replica.reaches("a", time.time() - 300)
    stand_in.clock_lead = 0
    await replica.reaches("a", time.time() - 1)
    assert_unbroken(replica.times["a"])
