"""Three brokers and three replicas on loopback, and the faults that can be done to them."""

import asyncio
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
from aiokafka.errors import KafkaError

from benchmarks.chaos.replica import ForkedReplica
from tests.kafka.broker import ApacheKafka
from tests.kafka.client import Kafka
from tests.waiting import free_port, until

NODES = 3
PARTITIONS = 6
SESSION_SECONDS = 2
RECOVERY_SECONDS = 120
BROKER = {
    "default.replication.factor": NODES,
    "offsets.topic.replication.factor": NODES,
    "min.insync.replicas": 2,
    # A loss is noticed in seconds, so that a run has time for many.
    "group.min.session.timeout.ms": 1000,
    "broker.heartbeat.interval.ms": 400,
    "broker.session.timeout.ms": 2000,
    "replica.fetch.backoff.ms": 200,
    "num.network.threads": 2,
    "num.io.threads": 2,
    "background.threads": 2,
}


class Cluster:
    def __init__(self, folder, stack):
        """`stack` gets what stops each process."""
        controllers = [free_port() for _ in range(NODES)]

        def start_broker(node):
            (home := folder / f"broker-{node}").mkdir()
            broker = ApacheKafka(home, properties=BROKER, node=node, controllers=controllers, heap="256m")
            stack.callback(broker.stop)
            return broker.start()

        with ThreadPoolExecutor(NODES) as pool:
            self.brokers = list(pool.map(start_broker, range(NODES)))
        self.kafka = Kafka(",".join(broker.address for broker in self.brokers))
        settings = self.kafka.settings | {
            "partitions": PARTITIONS,
            "replication_factor": NODES,
            "session_timeout": SESSION_SECONDS,
            "checkpoint_interval": "2s",
        }
        self.replicas = [ForkedReplica(folder / f"replica-{number}", **settings) for number in range(NODES)]
        for replica in self.replicas:
            stack.callback(replica.kill)
            replica.launch()
        self._wait(self._shared_out, "the replicas to start")

    def recover(self):
        """Wait until all are ready and own partitions, and each has detected on more samples."""
        self._wait(self._shared_out, "every replica to be ready, with its share")
        for replica in self.replicas:
            replica.wait_for_metric(
                "samples_processed_total", replica.metric("samples_processed_total") + 1, RECOVERY_SECONDS
            )

    def kill(self, chance):
        replica = chance.choice(self.replicas)
        replica.kill()
        time.sleep(SESSION_SECONDS * chance.uniform(0, 1.5))  # The others may or may not have taken over by then.
        replica.launch()

    def freeze(self, chance):
        """About half of these outlast the session, so that the replica wakes to find its partitions gone."""
        replica = chance.choice(self.replicas)
        replica.process.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS * chance.uniform(0.25, 2))
        replica.process.send_signal(signal.SIGCONT)

    def rolling_restart(self, chance):
        for replica in chance.sample(self.replicas, NODES):
            assert replica.stop() == 0, f"{replica.folder.name} did not stop cleanly"
            replica.start()

    def broker_loss(self, chance):
        """The service must go on without it. It comes back during the faults that follow."""
        self._wait(lambda: self._in_sync() == {NODES}, "every partition to have its three copies")
        broker = chance.choice(self.brokers)
        broker.stop()
        self._wait(lambda: self._in_sync() == {NODES - 1}, "the others to take the broker's place")
        self.recover()
        broker.launch()

    def clock_step(self, chance):
        """To as much as 12 hours off, either way."""
        chance.choice(self.replicas).step_clock(chance.choice([-1, 1]) * chance.choice([0, 3, 90, 7200, 43_200]))

    def _shared_out(self):
        assert all(replica.process.poll() is None for replica in self.replicas), "a replica has died"
        try:
            return all(
                replica.http.get("/readyz").is_success and replica.metric("partitions") == PARTITIONS // NODES
                for replica in self.replicas
            )
        except httpx.TransportError:
            return False

    def _in_sync(self):
        try:
            topics = self.kafka.administer(lambda admin: asyncio.wait_for(admin.describe_topics(), 2))
        except (KafkaError, OSError):
            return None
        return {len(partition["isr"]) for topic in topics for partition in topic["partitions"]}

    def _wait(self, condition, what):
        until(lambda: condition() or time.sleep(0.15), what, RECOVERY_SECONDS)  # Asking costs the two cores too.
