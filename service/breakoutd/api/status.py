"""Routes for whatever watches the service itself."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from pydantic import BaseModel

from breakoutd import telemetry
from breakoutd.api.problems import Problem

probes = APIRouter(tags=["status"])
router = APIRouter(tags=["status"])


class Fine(BaseModel):
    status: Literal["ok"] = "ok"


@probes.get("/healthz")
async def liveness(request: Request) -> Fine:
    """503 only where a loop has stopped making progress, so that a restart would help. A broker outage is not that."""
    if stuck := request.app.state.service.health.stuck():
        raise Problem(503, f"no progress in: {', '.join(stuck)}")
    return Fine()


@probes.get("/readyz")
async def readiness(request: Request) -> Fine:
    """200 while samples are read, detected on and published. Otherwise 503, with the reasons."""
    if troubles := request.app.state.service.health.troubles():
        raise Problem(503, "; ".join(troubles))
    return Fine()


@router.get("/metrics", response_class=PlainTextResponse)
async def prometheus_metrics() -> Response:
    """This replica's metrics, for Prometheus."""
    return Response(generate_latest(telemetry.REGISTRY), media_type="text/plain; version=0.0.4; charset=utf-8")
