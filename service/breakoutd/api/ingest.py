"""The routes that take samples. A status tells each sender what to do: 2xx go on, 4xx drop, 503 send again."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from fastapi import APIRouter, Request, Response
from google.protobuf.json_format import MessageToJson
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceResponse
from pydantic import BaseModel, Field

from breakoutd import clock
from breakoutd.api.body import read_body
from breakoutd.api.problems import Problem
from breakoutd.feeds.decoder import Decoder
from breakoutd.feeds.reasons import SKIPS, TOO_LARGE, Rejection, quote
from breakoutd.samples import Batch
from breakoutd.threads import DECODING

router = APIRouter(tags=["samples"])

LISTED_REJECTIONS = 100
"""Enough to see what is wrong, and a reply stays small."""

JSON = "application/json"
PROTOBUF = "application/x-protobuf"
REMOTE_WRITE_MESSAGE = "prometheus.WriteRequest"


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
            "text/plain": {"schema": {"type": "string"}, "example": "api,host=web-1 latency_ms=41.7"},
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


@router.post(
    "/v1/metrics",
    summary="OpenTelemetry metrics (OTLP/HTTP)",
    response_class=Response,
    responses={200: {"description": "An ExportMetricsServiceResponse.", "content": {PROTOBUF: {}, JSON: {}}}}
    | REFUSALS,
    openapi_extra=_documented({PROTOBUF: BINARY, JSON: {"schema": {"type": "object"}, "example": OTLP_EXAMPLE}}),
)
async def post_otlp(request: Request) -> Response:
    """Protobuf or JSON, answered in kind. Bad data points are reported as a partial success."""
    body = await read_body(request)
    content_type = request.headers.get("content-type", "").lower()
    is_json = "json" in content_type or ("protobuf" not in content_type and body.lstrip().startswith(b"{"))
    ingested = await _ingest(request, body, "otlp-json" if is_json else "otlp")
    reply = ExportMetricsServiceResponse()
    if ingested.rejections:
        reply.partial_success.rejected_data_points = len(ingested.rejections)
        reply.partial_success.error_message = ingested.rejections[0].detail
    if is_json:
        return Response(MessageToJson(reply, indent=None), media_type=JSON)
    return Response(reply.SerializeToString(), media_type=PROTOBUF)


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

    def __init__(self, keep: Sequence[str], drop: Sequence[str]) -> None:
        self._decoder = Decoder(keep, drop)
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
        state.decoder = SharedDecoder(state.service.settings.keep, state.service.settings.drop)
    rejections, batch, dropped = await state.decoder.decode(body, format)
    ingested = Ingested(len(batch), rejections, dropped)
    await state.service.ingest(batch, dropped)
    if rejections and not len(batch) and not (format and any(reason in SKIPS for reason in dropped)):
        raise ingested.problem()
    return ingested
