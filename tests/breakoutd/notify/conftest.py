import contextlib

import pytest

from breakoutd.notify import sender
from tests.receiver import Receiver


@pytest.fixture
def receiver():
    with Receiver() as started:
        yield started


@pytest.fixture
def notifying(running, receiver, monkeypatch):
    """Like `running`, with senders that do not dawdle. It gives a function that publishes events."""
    for name in ("GATHER_SECONDS", "LOOK_SECONDS", "LAST_RETRY_SECONDS"):
        monkeypatch.setattr(sender, name, 0.02)
    monkeypatch.setattr(sender, "SUSPECT_SECONDS", 0)

    @contextlib.asynccontextmanager
    async def run(**settings):
        async with running(**receiver.settings | settings) as (service, client):
            sender.start_senders(service, muted=lambda event: False)
            client.service, client.publish = service, lambda *events: service.backend.publish(events)
            yield client

    return run
