"""Brokers for tests and benchmarks: Apache Kafka itself, or a stand-in where Java or the jars cannot be had."""

import asyncio
import base64
import functools
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from tests.waiting import free_port, port_is_open, until

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "breakoutd")


@functools.cache
def kafka_jars():
    """The folder of Kafka's jars, fetched once, or None where Java, Maven or the jars cannot be had."""
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not shutil.which("java"):
        return None
    if not folder.exists() and shutil.which("mvn"):
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            command = [
                "mvn",
                "-q",
                "-B",
                "-f",
                POM,
                "dependency:copy-dependencies",
                f"-DoutputDirectory={scratch}/jars",
            ]
            if subprocess.run(command, capture_output=True, timeout=600).returncode == 0 and not folder.exists():
                Path(scratch, "jars").rename(folder)
    return folder if folder.exists() else None


def noida():
    return shutil.which("noida-db", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


class Broker:
    """One node on loopback. It keeps its address and its data across `stop` and `start`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process = None

    def launch(self):
        with (self.folder / "broker.log").open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)

    def start(self):
        self.launch()
        try:
            until(self._answers, "the broker to start", 120)
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self):
        """As a crash would."""
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "broker.log").read_text()[-3000:]
        return port_is_open(self.port) and asyncio.run(self._lists_itself())

    async def _lists_itself(self):
        admin = AIOKafkaAdminClient(bootstrap_servers=self.address)
        try:
            await admin.start()
            return bool((await admin.describe_cluster())["brokers"])
        except (KafkaError, OSError):
            return False
        finally:
            await admin.close()


class ApacheKafka(Broker):
    def __init__(self, folder, listeners=(), properties=None, format_arguments=(), node=0, controllers=(), heap="1g"):
        """`listeners` are more `(protocol, port)` pairs, beside the plain one. A cluster has `controllers`' ports."""
        super().__init__(folder)
        self.heap, controllers = heap, controllers or [free_port()]
        controller = controllers[node]
        clients = ",".join(f"{name}://127.0.0.1:{port}" for name, port in [("PLAINTEXT", self.port), *listeners])
        settings = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{port}" for n, port in enumerate(controllers)),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{clients},CONTROLLER://127.0.0.1:{controller}",
            "advertised.listeners": clients,
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", "PLAINTEXT:PLAINTEXT", *(f"{name}:{name}" for name, _ in listeners)]
            ),
            "log.dirs": self.folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 2**22,
            "log.index.size.max.bytes": 2**18,
            **(properties or {}),
        }
        self.properties = self.folder / "server.properties"
        self.properties.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        cluster = "A" + base64.urlsafe_b64encode(hashlib.sha256(str(controllers).encode()).digest()).decode()[1:22]
        storage = self._java(
            "kafka.tools.StorageTool", "format", "-t", cluster, "-c", self.properties, *format_arguments
        )
        done = subprocess.run(storage, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr

    def command(self):
        return self._java("kafka.Kafka", self.properties)

    def _java(self, *arguments):
        quick = [
            f"-Xmx{self.heap}",
            "-XX:+UseSerialGC",
            "-XX:TieredStopAtLevel=1",
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
        ]
        return ["java", *quick, "-cp", f"{kafka_jars()}/*", *map(str, arguments)]


class Noida(Broker):
    """It never evicts a killed member and hangs on a commit during a rebalance, so it serves one replica only."""

    def command(self):
        where = ["--host", "127.0.0.1", "--kafka-port", str(self.port), "--data-dir", str(self.folder / "data")]
        return [noida(), "start", "--only", "kafka", *where]


def chosen():
    """Which broker the tests will use, in words."""
    if address := os.environ.get("BREAKOUTD_TEST_KAFKA"):
        return f"the one at {address}"
    if jars := kafka_jars():
        return f"Apache Kafka {next(jars.glob('kafka_2.13-*.jar')).stem.partition('-')[2]}"
    if noida():
        return "noida-db, a stand-in, because Java or Kafka's jars cannot be had; tests of replicas and outages skip"
    return "none, because neither Java with Maven nor noida-db is installed; Kafka tests skip"
