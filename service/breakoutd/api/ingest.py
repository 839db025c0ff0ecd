"""The routes that take samples. A status tells each sender what to do: 2xx go on, 4xx drop, 503 send again."""

import asyncio
import re
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from fastapi import APIRouter, Request, Response
from google.protobuf.json_format import MessageToJson
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceResponse
from pydantic import BaseModel, Field

from breakoutd import clock
from breakoutd.api.body import read_body
from breakoutd.api.dialects import InfluxRoute, OtlpRoute, is_otlp_json
from breakoutd.api.problems import Problem
from breakoutd.feeds.decoder import Decoder
from breakoutd.feeds.reasons import SKIPS, TOO_LARGE, Rejection, quote
from breakoutd.samples import Batch
from breakoutd.settings import Settings
from breakoutd.threads import DECODING

router = APIRouter(tags=["samples"])
otlp = APIRouter(route_class=OtlpRoute)
influx = APIRouter(route_class=InfluxRoute)

LISTED_REJECTIONS = 100
"""Enough to see what is wrong, and a reply stays small."""

JSON = "application/json"
PROTOBUF = "application/x-protobuf"
REMOTE_WRITE_MESSAGE = "prometheus.WriteRequest"

COARSE_PRECISIONS = {"m": 60, "h": 3600}
"""Of InfluxDB's, in seconds. The size of a time tells any finer unit."""
LINE_TIME = re.compile(rb" (\d{1,12})[ \r]*+$", re.MULTILINE)


class Receipt(BaseModel):
    """What became of a message's samples."""

    accepted: int = Field(description="Samples stored durably.", examples=[2])
    rejected: list[Rejection] = Field(
        description=f"The first {LISTED_REJECTIONS} lines or items that could not be read.",
        examples=[[{"reason": "bad_value", "detail": "The value 'fast' is not a number.", "position": 3}]],
    )
    dropped: dict[str, int] = Field(
        description="Everything rejected or skipped, counted by reason.", examples=[{"bad_value": 1, "nan": 1}]
    )


def _documented(examples: dict[str, Any]) -> dict[str, Any]:
    """These routes read their own bodies, so OpenAPI has to be told about them."""
    return {"requestBody": {"required": True, "content": examples}}


BINARY = {"schema": {"type": "string", "format": "binary"}}
LINE_PROTOCOL = {"schema": {"type": "string"}, "example": "api,host=web-1 latency_ms=41.7"}
SAMPLE_EXAMPLE = {"metric": "api.latency_ms", "value": 41.7, "labels": {"host": "web-1"}}
OTLP_EXAMPLE = {
    "resourceMetrics": [{"scopeMetrics": [{"metrics": [{"name": "queue", "gauge": {"dataPoints": [{"asInt": "7"}]}}]}]}]
}
REFUSALS: dict[int | str, dict[str, Any]] = {
    400: {"description": "Nothing in the body was usable. Do not send it again."},
    413: {"description": "The body is past a limit. Send it in parts."},
    415: {"description": "The encoding or the protocol version is not supported."},
    503: {"description": "The samples could not be stored now. Send them again after `Retry-After` seconds."},
}


@router.post(
    "/v1/samples",
    status_code=202,
    summary="Send samples",
    responses=REFUSALS,
    openapi_extra=_documented(
        {
            JSON: {"schema": {"type": ["object", "array"]}, "example": SAMPLE_EXAMPLE},
            "text/plain": LINE_PROTOCOL,
        }
    ),
)
async def post_samples(request: Request) -> Receipt:
    """Takes native JSON, Influx line protocol, Graphite plaintext and the JSON of Telegraf, collectd, OTLP and
    prometheus-kafka-adapter. The format is recognised from the body, whatever the content type."""
    ingested = await _ingest(request, await read_body(request), None)
    if not ingested.accepted and not ingested.dropped:
        raise Problem(400, "The body holds no samples.", accepted=0, rejected=[])
    return Receipt(
        accepted=ingested.accepted, rejected=ingested.rejections[:LISTED_REJECTIONS], dropped=ingested.dropped
    )


@router.post(
    "/api/v1/write",
    status_code=204,
    summary="Prometheus remote write",
    responses=REFUSALS,
    openapi_extra=_documented({PROTOBUF: BINARY}),
)
async def post_remote_write(request: Request) -> Response:
    """Remote write 1.0. If some series are bad the others are stored, and the reply is 400 so that Prometheus
    logs the cause."""
    _, _, message = request.headers.get("content-type", "").partition("proto=")
    if message and message.split(";")[0].strip('" ') != REMOTE_WRITE_MESSAGE:
        raise Problem(415, f"{quote(message)} is not supported. Set protobuf_message to {REMOTE_WRITE_MESSAGE}.")
    ingested = await _ingest(request, await read_body(request, default_encoding="snappy"), "remote-write")
    if ingested.rejections:
        raise ingested.problem()
    return Response(status_code=204)


@otlp.post(
    "/v1/metrics",
    summary="OpenTelemetry metrics (OTLP/HTTP)",
    response_class=Response,
    responses={200: {"description": "An ExportMetricsServiceResponse.", "content": {PROTOBUF: {}, JSON: {}}}}
    | {status: refusal | {"content": {PROTOBUF: {}, JSON: {}}} for status, refusal in REFUSALS.items()}
    | {"4XX": {"description": "A google.rpc.Status, as is every error here.", "content": {PROTOBUF: {}, JSON: {}}}},
    openapi_extra=_documented({PROTOBUF: BINARY, JSON: {"schema": {"type": "object"}, "example": OTLP_EXAMPLE}}),
)
async def post_otlp(request: Request) -> Response:
    """Protobuf or JSON, answered in kind. Bad data points are reported as a partial success."""
    body = await read_body(request)
    is_json = is_otlp_json(request, body)
    ingested = await _ingest(request, body, "otlp-json" if is_json else "otlp")
    reply = ExportMetricsServiceResponse()
    if ingested.rejections:
        reply.partial_success.rejected_data_points = len(ingested.rejections)
        reply.partial_success.error_message = ingested.rejections[0].detail
    if is_json:
        return Response(MessageToJson(reply, indent=None), media_type=JSON)
    return Response(reply.SerializeToString(), media_type=PROTOBUF)


INFLUX_WRITE: dict[str, Any] = {
    "status_code": 204,
    "responses": REFUSALS,
    "openapi_extra": _documented({"text/plain": LINE_PROTOCOL}),
}


@influx.post("/write", summary="InfluxDB 1 write", **INFLUX_WRITE)
@influx.post("/api/v2/write", summary="InfluxDB 2 write", **INFLUX_WRITE)
async def post_influx(request: Request, precision: str = "") -> Response:
    """Line protocol. The database, organisation and bucket are ignored. As in InfluxDB, if some lines are bad the
    others are stored, and the reply is 400."""
    body = await read_body(request)
    if seconds := COARSE_PRECISIONS.get(precision):
        body = await DECODING.run(LINE_TIME.sub, lambda time: b" %d" % (int(time[1]) * seconds), body)
    ingested = await _ingest(request, body, "influx")
    if ingested.rejections:
        raise ingested.problem()
    return Response(status_code=204)


@influx.post("/query", include_in_schema=False)
async def post_influx_query(request: Request, q: str = "") -> dict[str, Any]:
    """Telegraf begins by asking for its database to be created, and warns if that fails."""
    if not (q.encode() or await read_body(request)).removeprefix(b"q=").upper().startswith(b"CREATE"):
        raise Problem(400, "breakoutd takes InfluxDB's writes, and answers none of its queries.")
    return {"results": [{"statement_id": 0}]}


router.include_router(otlp)
router.include_router(influx)


@dataclass(frozen=True, slots=True)
class Ingested:
    accepted: int
    rejections: list[Rejection]
    dropped: Counter[str]

    def problem(self) -> Problem:
        first, more = self.rejections[0], len(self.rejections) - 1
        detail = f"Line or item {first.position}: {first.detail}" if first.position else first.detail
        return Problem(
            413 if first.reason == TOO_LARGE else 400,
            f"{detail} {more:,} more could not be read." if more else detail,
            accepted=self.accepted,
            rejected=[asdict(rejection) for rejection in self.rejections[:LISTED_REJECTIONS]],
        )


class SharedDecoder:
    """One decoder for all requests: its table of series stays warm, and one body at a time is in parsed form."""

    def __init__(self, settings: Settings) -> None:
        self._decoder = Decoder(settings.keep, settings.drop, settings.quantiles)
        self._turn = asyncio.Lock()

    async def decode(self, body: bytes, format: str | None) -> tuple[list[Rejection], Batch, Counter[str]]:
        # A thread cannot be cancelled, so a cancelled request must not give up its turn early.
        return await asyncio.shield(self._in_turn(body, clock.now(), format))

    async def _in_turn(self, body: bytes, now: int, format: str | None) -> tuple[list[Rejection], Batch, Counter[str]]:
        async with self._turn:
            return await DECODING.run(lambda: (self._decoder.decode(body, now, format), *self._decoder.take()))


async def _ingest(request: Request, body: bytes, format: str | None) -> Ingested:
    """Store what is usable. Raises `Problem` if the body had only bad items, and `Unavailable` if storing failed."""
    state = request.app.state
    if not hasattr(state, "decoder"):
        state.decoder = SharedDecoder(state.service.settings)
    rejections, batch, dropped = await state.decoder.decode(body, format)
    ingested = Ingested(len(batch), rejections, dropped)
    await state.service.ingest(batch, dropped)
    if rejections and not len(batch) and not (format and any(reason in SKIPS for reason in dropped)):
        raise ingested.problem()
    return ingested
