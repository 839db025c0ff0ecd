"""The routes that take samples, in front of a service that only records what it is given."""

import gzip
import zlib
from collections import Counter
from types import SimpleNamespace

import cramjam
import httpx
import pytest
from fastapi import FastAPI
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceResponse

from breakoutd.api import ingest, problems
from breakoutd.errors import Unavailable
from breakoutd.feeds.limits import MAX_BODY, MAX_MESSAGE, MIB
from tests.breakoutd.feeds import producers
from tests.breakoutd.feeds.reading import NEW_YEAR, samples_of

GOOD = ("disk_used", {"host": "a"}, NEW_YEAR, 1.5)
FUTURE = ("disk_used", {"host": "a"}, 3 * NEW_YEAR, 1.5)
NAN = ("disk_used", {"host": "a"}, NEW_YEAR, float("nan"))
PROTOBUF = {"content-type": "application/x-protobuf"}

COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data[:9], 1) + gzip.compress(data[9:], 1),
    "deflate": lambda data: zlib.compress(data, 1),
    "snappy": lambda data: bytes(cramjam.snappy.compress_raw(data)),
    "zstd": lambda data: bytes(cramjam.zstd.compress(data)),
}


class Recorder:
    def __init__(self):
        self.settings = SimpleNamespace(quantiles=[0.95], keep=[], drop=["debug*"])
        self.samples, self.dropped, self.down = [], Counter(), False

    async def ingest(self, batch, dropped):
        if self.down:
            raise Unavailable("the broker is down", "broker")
        self.samples += samples_of(batch)
        self.dropped += dropped


@pytest.fixture
def service():
    return Recorder()


@pytest.fixture
async def post(service):
    app = FastAPI()
    app.state.service = service
    app.include_router(ingest.router)
    problems.handle_errors(app)
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as client:
        yield lambda path, body, headers=None: client.post(path, content=body, headers=headers)


def remote_write(*samples):
    return COMPRESSORS["snappy"](producers.remote_write(samples))


@pytest.mark.parametrize("format", sorted(producers.WRITERS.keys() - {"remote-write"}))
async def test_any_format_with_the_content_type_that_curl_gives_it(post, service, format):
    reply = await post(
        "/v1/samples", producers.WRITERS[format]([GOOD]), {"content-type": "application/x-www-form-urlencoded"}
    )
    assert (reply.status_code, reply.json()) == (202, {"accepted": 1, "rejected": [], "dropped": {}})
    assert service.samples == [GOOD]


async def test_the_reply_accounts_for_every_line(post, service):
    reply = await post("/v1/samples", "a 1 1\na fast 2\na nan 3\ndebug 1 1")
    rejected = [{"reason": "bad_value", "detail": "The value 'fast' is not a number.", "position": 2}]
    dropped = {"bad_value": 1, "nan": 1, "filtered": 1}
    assert reply.json() == {"accepted": 1, "rejected": rejected, "dropped": dropped}
    assert service.dropped == dropped


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("", 400, "no samples"),
        ("[]", 400, "no samples"),
        ('{"metric": "a"}', 400, "`value`"),
        ("timestamp,value\n1,2", 400, "breakoutd publish"),
        ("[" * 100_000, 413, "nested"),
        ("a nan 1", 202, "nan"),
    ],
    ids=range(6),
)
async def test_a_body_with_nothing_usable_says_why(post, body, status, words):
    reply = await post("/v1/samples", body)
    assert reply.status_code == status
    assert words in reply.text


@pytest.mark.parametrize("encoding", COMPRESSORS)
async def test_compressed_bodies_good_cut_short_and_too_large(post, service, encoding):
    compress, headers = COMPRESSORS[encoding], {"content-encoding": encoding}
    body = compress(producers.influx([GOOD]))
    assert (await post("/v1/samples", body, headers)).status_code == 202
    assert (await post("/v1/samples", body[:-5], headers)).status_code == 400
    reply = await post("/v1/samples", compress(bytes(MAX_MESSAGE + 1)), headers)
    assert (reply.status_code, service.samples) == (413, [GOOD])
    assert "32 MiB once decompressed" in reply.json()["detail"]


async def test_gzip_needs_no_header_and_an_unknown_encoding_is_named(post):
    assert (await post("/v1/samples", gzip.compress(b"a 1 1"))).status_code == 202
    assert (await post("/v1/samples", b"a 1 1", {"content-encoding": "br"})).status_code == 415


async def test_a_long_body_is_refused_without_being_read_to_its_end(post):
    sent = 0

    async def chunks():
        nonlocal sent
        for _ in range(1000):
            sent += MIB
            yield bytes(MIB)

    assert (await post("/v1/samples", chunks(), {"content-length": str(1000 * MIB)})).status_code == 413
    assert sent == 0
    assert (await post("/v1/samples", chunks())).status_code == 413
    assert sent == MAX_BODY + MIB


@pytest.mark.parametrize(
    ("body", "status", "stored"),
    [
        (remote_write(GOOD, NAN), 204, [GOOD]),
        (remote_write(), 204, []),
        (remote_write(FUTURE, GOOD), 400, [GOOD]),
        (b"not snappy", 400, []),
        (COMPRESSORS["snappy"](b"not protobuf"), 400, []),
    ],
    ids=range(5),
)
async def test_remote_write(post, service, body, status, stored):
    reply = await post("/api/v1/write", body, PROTOBUF | {"content-encoding": "snappy"})
    assert (reply.status_code, service.samples) == (status, stored)


async def test_remote_write_2_is_told_to_fall_back(post):
    headers = {"content-type": "application/x-protobuf;proto=io.prometheus.write.v2.Request"}
    assert (await post("/api/v1/write", remote_write(GOOD), headers)).status_code == 415


async def test_otlp_is_answered_in_kind_with_partial_success(post, service):
    reply = await post("/v1/metrics", producers.otlp([GOOD]), PROTOBUF)
    assert (reply.status_code, reply.content, reply.headers["content-type"]) == (200, b"", PROTOBUF["content-type"])
    reply = await post("/v1/metrics", producers.otlp([GOOD, FUTURE]), PROTOBUF)
    assert ExportMetricsServiceResponse.FromString(reply.content).partial_success.rejected_data_points == 1
    reply = await post("/v1/metrics", producers.otlp_json([GOOD, FUTURE]), {"content-type": "application/json"})
    assert reply.json()["partialSuccess"]["rejectedDataPoints"] == "1"
    assert (await post("/v1/metrics", b"not protobuf", PROTOBUF)).status_code == 400
    assert service.samples == [GOOD] * 3


@pytest.mark.parametrize(
    ("path", "body"),
    [("/v1/samples", b"a 1 1"), ("/api/v1/write", remote_write(GOOD)), ("/v1/metrics", producers.otlp([GOOD]))],
    ids=range(3),
)
async def test_senders_are_told_to_retry_while_storage_is_down(post, service, path, body):
    service.down = True
    reply = await post(path, body)
    assert reply.status_code == 503
    assert int(reply.headers["retry-after"]) > 0
