import os

import pytest

from tests import needs
from tests.kafka import broker
from tests.kafka.client import Kafka
from tests.process import Replica

SLOW_FOLDERS = ("end_to_end", "stored", "prometheus")


def pytest_collection_modifyitems(items):
    """xdist hands files out in this order. A slow one that came last would keep one process busy and the rest idle."""
    items.sort(key=lambda item: item.path.parent.name not in SLOW_FOLDERS)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"Kafka broker for tests: {broker.chosen()}")


@pytest.fixture(scope="session")
def broker_address(tmp_path_factory):
    if not needs.IN_CI and (address := os.environ.get("BREAKOUTD_TEST_KAFKA")):
        yield address
        return
    if not broker.kafka_jars() and (needs.IN_CI or not broker.noida()):
        needs.missing("Apache Kafka needs Java 17 and Maven")
    started = (broker.ApacheKafka if broker.kafka_jars() else broker.Noida)(tmp_path_factory.mktemp("kafka")).start()
    yield started.address
    started.stop()


@pytest.fixture
def kafka(broker_address):
    """Topics and a group of this test's own. Start a service on them with `serve(**kafka.settings)`."""
    return Kafka(broker_address)


@pytest.fixture
def apache_kafka(request):
    """Like `kafka`, for tests that the stand-in cannot serve."""
    if not broker.kafka_jars() and not os.environ.get("BREAKOUTD_TEST_KAFKA"):
        needs.missing("needs Apache Kafka: the stand-in never evicts a killed member, and hangs in a rebalance")
    return request.getfixturevalue("kafka")


@pytest.fixture
def serve(tmp_path):
    """`serve(*flags, **settings)` starts `breakoutd serve` and returns its `Replica` once that is ready."""
    replicas = []

    def start(*arguments, ready=True, **settings):
        replicas.append(Replica(tmp_path / f"replica-{len(replicas)}", *arguments, **settings))
        return replicas[-1].start(ready)

    yield start
    for replica in replicas:
        replica.kill()
        replica.http.close()
