"""What a source of samples is, and what the service gives it to work with."""

import asyncio
from collections.abc import Mapping
from typing import Protocol

from breakoutd.backends.base import Backend
from breakoutd.health import Health
from breakoutd.index.store import Index
from breakoutd.samples import Batch
from breakoutd.settings import Settings


class Intake(Protocol):
    """The service, as a source sees it.

    A source that polls does so while `leading` and not `behind`. It calls `ingest`, and only then notes how far it
    got, with `backend.put_notes`. The next leader calls `backend.sync` and resumes from `index.note`. Samples that
    are read twice are dropped as repeats.
    """

    settings: Settings
    backend: Backend
    index: Index
    health: Health
    stopping: asyncio.Event

    async def ingest(self, batch: Batch, dropped: Mapping[str, int]) -> None:
        """Durably store samples, each series' newer than those before. Raises `Unavailable`."""

    def leading(self) -> bool:
        """True on one replica, or for a moment in a rebalance on two."""

    def behind(self) -> bool:
        """Whether this replica's detection has so much waiting that sources should pause."""

    def read_until(self) -> int | None:
        """The record time past which an input partition is to be paused, if any."""


class Source(Protocol):
    name: str
    """Its name in the log and in `health`, where it must say when it is fine again after a failure."""
    keeps_clock: bool
    """Whether it writes to every partition of the log even when idle. Where no source does, the service has to."""

    async def run(self) -> None:
        """Called on every replica once the backend is open, and again after any exception. Returns once stopping."""
