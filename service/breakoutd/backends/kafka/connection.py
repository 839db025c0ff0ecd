"""Clients of one cluster, with its security settings, bounded waits and errors in plain words."""

import asyncio
import contextlib
import logging
import ssl
from collections.abc import AsyncIterator, Iterable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import aiokafka.client
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError, RequestTimedOutError
from aiokafka.protocol.metadata import MetadataRequest

from breakoutd import steady_clock
from breakoutd.backends.kafka.oauth import ClientCredentials
from breakoutd.errors import Unavailable, UserError
from breakoutd.settings import Settings

CALL_SECONDS = 10
STOP_SECONDS = 2
METADATA_SECONDS = 10
"""How soon a new input topic or partition is noticed."""


class Message(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None = None
    partition: int | None = None
    headers: Sequence[tuple[str, bytes]] = ()


class _LastComplaint(logging.Handler):
    """aiokafka logs why it could not connect (a certificate, a password), and raises only that it could not."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Unable connect") and isinstance(record.args, tuple):
            error = record.args[-1]
            self.text = "connection refused" if isinstance(error, ConnectionRefusedError) else str(error)


_complaint = _LastComplaint(logging.ERROR)
logging.getLogger("aiokafka").addHandler(_complaint)

# aiokafka has no option for it, and a broker that is asked about a deleted topic makes it again, with one partition.
# A client's background tasks inherit this from its start, so the process's other clients are left as they are.
_may_create_topics = ContextVar("may_create_topics", default=True)
aiokafka.client.MetadataRequest = lambda topics=None: MetadataRequest(topics, _may_create_topics.get())


class Connection:
    """Every coroutine raises `Unavailable` when the cluster does not answer in time, or refuses."""

    def __init__(self, settings: Settings) -> None:
        self.address = settings.kafka
        self._options = _client_options(settings)
        self._producer: Any = None
        self._probers: dict[str, Any] = {}
        """By isolation level."""
        self._starting = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def bounded(self, seconds: float = CALL_SECONDS) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(seconds):
                yield
        except (OSError, KafkaConnectionError, NodeNotReadyError, RequestTimedOutError) as error:
            cause = _complaint.text or "no answer in time"
            raise Unavailable(f"cannot reach Kafka at {self.address}: {cause}", "broker") from error
        except KafkaError as error:
            raise Unavailable(f"Kafka at {self.address} refused: {error}", "broker") from error

    @contextlib.asynccontextmanager
    async def consumer(self, **options: Any) -> AsyncIterator[Any]:
        defaults = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "isolation_level": "read_committed"}
        consumer = await self._start(AIOKafkaConsumer(**self._options, **defaults | options))
        try:
            yield consumer
        finally:
            await _stop(consumer)

    @contextlib.asynccontextmanager
    async def admin(self) -> AsyncIterator[Any]:
        admin = await self._start(AIOKafkaAdminClient(**self._options))
        try:
            async with self.bounded(2 * CALL_SECONDS):
                yield admin
        finally:
            await _stop(admin)

    async def send(self, messages: Iterable[Message]) -> list[int]:
        """Return the messages' offsets once all are acknowledged. After a failure, any of them may have arrived."""
        async with self._starting:
            if self._producer is None:
                self._producer = await self._start(AIOKafkaProducer(**self._options, enable_idempotence=True))
            producer = self._producer
        pending = []
        try:
            for topic, value, key, partition, headers in messages:
                async with self.bounded():
                    if partition is not None and partition not in await producer.partitions_for(topic):
                        raise Unavailable(f"topic {topic} has no partition {partition}", "broker")
                    # A broker refuses records that are dated over an hour ahead.
                    dated = steady_clock.at_the_earliest() // 1000
                    pending.append(await producer.send(topic, value, key, partition, dated, list(headers)))
            async with self.bounded():
                return [(await acknowledged).offset for acknowledged in pending]
        except Unavailable:
            for acknowledged in pending:
                acknowledged.cancel()
            if self._producer is producer:  # It would hold and retry its messages for as long as the outage lasts.
                self._producer = None
                await _stop(producer)
            raise

    async def partition_counts(self, names: Iterable[str] | None = None) -> dict[str, int]:
        """Of those of the topics that exist; without names, of all."""
        async with self.admin() as admin:
            reply = await admin._send_request(MetadataRequest(None if names is None else list(names), False))
        topics = reply.to_object()["topics"]
        return {topic["topic"]: len(topic["partitions"]) for topic in topics if topic["partitions"]}

    async def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """As far as can be read: up to the first transaction that is open."""
        return await self._offsets("end_offsets", list(partitions))

    async def high_watermarks(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return await self._offsets("end_offsets", list(partitions), "read_uncommitted")

    async def beginnings(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return await self._offsets("beginning_offsets", list(partitions))

    async def range_of(self, partition: TopicPartition) -> range:
        return range((await self.beginnings([partition]))[partition], (await self.ends([partition]))[partition])

    async def close(self) -> None:
        await asyncio.gather(*(_stop(client) for client in (self._producer, *self._probers.values()) if client))
        self._producer, self._probers = None, {}

    async def _offsets(
        self, which: str, partitions: list[TopicPartition], isolation: str = "read_committed"
    ) -> dict[TopicPartition, int]:
        """Asked on a connection that never fetches, so that the question does not queue behind a long poll."""
        if not partitions:
            return {}
        async with self._starting:
            if isolation not in self._probers:
                self._probers[isolation] = await self._start(
                    AIOKafkaConsumer(**self._options, isolation_level=isolation)
                )
            prober = self._probers[isolation]
        try:
            async with self.bounded(CALL_SECONDS / 2):
                return dict(await getattr(prober, which)(partitions))
        except Unavailable:
            if self._probers.get(isolation) is prober:
                del self._probers[isolation]
                await _stop(prober)
            raise

    async def _start(self, client: Any) -> Any:
        before = _may_create_topics.set(False)
        try:
            async with self.bounded():
                await client.start()
        except BaseException:
            await _stop(client)
            raise
        finally:
            _may_create_topics.reset(before)
        _complaint.text = ""
        return client


async def _stop(client: Any) -> None:
    """Stop politely, and then by force: `stop()` waits forever for a broker that is down."""
    polite = asyncio.ensure_future(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    polite.add_done_callback(lambda task: task.cancelled() or task.exception())
    try:
        await asyncio.wait([polite], timeout=STOP_SECONDS)
    finally:
        if not polite.done() or polite.cancelled() or polite.exception():
            polite.cancel()
            await _abandon(client)


async def _abandon(client: Any) -> None:
    """aiokafka has no public way to drop a client, and its background tasks would retry for good."""
    for part in ("_sender", "_coordinator", "_fetcher"):
        for held in list(getattr(getattr(client, part, None), "__dict__", {}).values()):
            for task in held if isinstance(held, set) else [held]:
                if isinstance(task, asyncio.Task):
                    task.cancel()
    with contextlib.suppress(Exception):
        await asyncio.wait_for((getattr(client, "client", None) or client._client).close(), STOP_SECONDS)


def _client_options(settings: Settings) -> dict[str, Any]:
    tls = settings.kafka_tls or settings.kafka_ca_file or settings.kafka_cert_file
    protocol = "SSL" if tls else "PLAINTEXT"
    options: dict[str, Any] = {
        "bootstrap_servers": str(settings.kafka).split(","),
        "client_id": "breakoutd",
        "metadata_max_age_ms": 1000 * METADATA_SECONDS,
        "security_protocol": f"SASL_{protocol}" if settings.kafka_sasl else protocol,
        "ssl_context": _tls_context(settings) if tls else None,
    }
    if settings.kafka_sasl == "OAUTHBEARER":
        options |= {"sasl_mechanism": settings.kafka_sasl, "sasl_oauth_token_provider": ClientCredentials(settings)}
    elif settings.kafka_password:
        options["sasl_mechanism"] = settings.kafka_sasl
        options["sasl_plain_username"] = settings.kafka_username
        options["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    return options


def _tls_context(settings: Settings) -> ssl.SSLContext:
    setting = "kafka_ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
        if settings.kafka_cert_file:
            setting = "kafka_cert_file or kafka_key_file"
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file)
    except OSError as error:
        raise UserError(f"cannot load {setting}: {error.strerror}") from None
    return context
