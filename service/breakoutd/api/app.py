"""The routes put together, each group behind the token that it needs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from fastapi import Depends, FastAPI

from breakoutd.api import (
    breakouts,
    detect,
    dropped_file,
    incidents,
    ingest,
    markers,
    page,
    problems,
    replicas,
    schemas,
    series,
    status,
    suspects,
    verdict,
)
from breakoutd.api.auth import may_read, may_write
from breakoutd.api.suspect_keeper import keep_suspects
from breakoutd.health import keep_running
from breakoutd.runtime.service import Service

OPEN = [status.probes, page.router]
READING = [
    breakouts.router,
    incidents.router,
    markers.reading,
    detect.router,
    dropped_file.router,
    series.router,
    suspects.router,
    schemas.router,
    status.router,
    verdict.router,
    replicas.router,
]
WRITING = [ingest.router, markers.writing]


def create_app(service: Service) -> FastAPI:
    """The caller starts and stops the service."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        keep = partial(keep_suspects, service, app.state.replicas)
        keeping = asyncio.create_task(keep_running("the suspects of incidents", keep))
        yield
        keeping.cancel()
        await app.state.replicas.close()

    app = FastAPI(
        title="breakoutd",
        summary="Lasting changes, never spikes, in metric feeds.",
        version=version("breakoutd"),
        lifespan=lifespan,
        redoc_url=None,
        responses=problems.RESPONSES,
    )
    app.state.service = service
    app.state.replicas = replicas.Replicas(service)
    problems.handle_errors(app)
    for routers, guards in ((WRITING, [Depends(may_write)]), (READING, [Depends(may_read)]), (OPEN, [])):
        for router in routers:
            app.include_router(router, dependencies=guards)
    return app
