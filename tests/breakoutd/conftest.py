import asyncio
import contextlib

import httpx
import pytest

from breakoutd.api.app import create_app
from breakoutd.runtime.service import Service
from breakoutd.settings import Settings
from tests.process import IN_ORDER
from tests.waiting import eventually


@pytest.fixture
def running(tmp_path):
    """`async with running(**settings) as (service, client)`: the embedded service and its API, in this process."""

    @contextlib.asynccontextmanager
    async def run(ready=True, **settings):
        service = Service(Settings(data_dir=tmp_path / "data", **IN_ORDER | settings))
        app = create_app(service)
        service.start()
        try:
            await asyncio.wait_for(service.opened.wait(), 60)
            if ready:
                await eventually(lambda: not service.health.troubles(), service.health.troubles, 180)
            async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as client:
                yield service, client
        finally:
            await service.stop()
            await app.state.replicas.close()

    return run
