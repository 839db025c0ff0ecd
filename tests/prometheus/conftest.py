import time

import numpy as np
import pytest

from tests.prometheus import servers
from tests.prometheus.servers import Stored
from tests.prometheus.stand_in import StandIn

MINUTE = 60_000
DAY = 1440


@pytest.fixture(scope="session")
def fortnight():
    """Two weeks that end ten minutes ago. Values have few digits, since VictoriaMetrics keeps only twelve."""
    random, size = np.random.default_rng(3), 14 * DAY - 60
    end = int(time.time()) // 60 * MINUTE - 10 * MINUTE + 7_321
    times, minute = end - MINUTE * np.arange(size)[::-1], np.arange(size)

    def noisy(level, spread=0.03):
        return np.round(level * random.lognormal(0, spread, size), 2)

    calls = random.poisson(np.where(minute < 9 * DAY, 600, 2400)).cumsum() * 1.0
    calls[5 * DAY :] -= calls[5 * DAY - 1]
    seconds = np.round((noisy(np.where(minute < 11 * DAY, 0.2, 0.9), 0.1) * 100).cumsum())
    slow = np.where(minute < 12 * DAY, random.binomial(100, 0.01, size), random.binomial(100, 0.2, size)).cumsum()
    count, api, recent = 100.0 * (minute + 1), {"job": "api"}, slice(-600, None)
    fast = end - 15_000 * np.arange(400)[::-1]
    return [
        Stored("queue", api | {"host": "a"}, times, noisy(np.where(minute < 7 * DAY, 10, 40))),
        Stored("queue", api | {"host": 'é "b"'}, times, noisy(np.where(minute < size - 35, 10, 90))),
        Stored("orders", api, times, noisy(500 + 300 * np.sin(2 * np.pi * minute / DAY))),
        Stored("calls_total", api, times, calls),
        Stored("wait_seconds_sum", api, times, seconds),
        Stored("wait_seconds_count", api, times, count),
        Stored("wait_seconds_bucket", api | {"le": "0.1"}, times, np.floor(count / 2)),
        Stored("wait_seconds_bucket", api | {"le": "1"}, times, count - slow),
        Stored("wait_seconds_bucket", api | {"le": "10"}, times, count),
        Stored("wait_seconds_bucket", api | {"le": "+Inf"}, times, count),
        Stored("mixed", {"scrape": "slow"}, times[recent][::4], np.arange(150) // 2 * 1.0),
        Stored("mixed", {"scrape": "usual"}, times[recent], np.zeros(600)),
        Stored("mixed", {"scrape": "ended"}, times[-600:-300], np.arange(300.0)),
        Stored("often", {}, fast, np.arange(400.0)),
    ]


@pytest.fixture(scope="session")
def prometheus(fortnight, tmp_path_factory):
    """Its limit on samples is low enough to refuse a long range."""
    with servers.prometheus(tmp_path_factory.mktemp("prometheus"), fortnight, "--query.max-samples=40000") as url:
        yield url


@pytest.fixture(scope="session")
def victoria_metrics(fortnight, tmp_path_factory):
    with servers.victoria_metrics(tmp_path_factory.mktemp("victoria"), fortnight) as url:
        yield url


@pytest.fixture(params=["prometheus", "victoria_metrics"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr("breakoutd.sources.prometheus.reader.PAUSES", (0, 0, 0))
    monkeypatch.setattr("breakoutd.sources.prometheus.query.PARTIAL_PAUSES", (0, 0))
    with StandIn() as server:
        yield server
