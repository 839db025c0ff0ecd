"""Makes up one receiver's requests from what it is owed, and records what it took."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from breakoutd import clock
from breakoutd.backends.base import Backend
from breakoutd.events import Event
from breakoutd.index.deliveries import Deliveries, DeliveryState
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.notify.notice import NotifiedBreakout
from breakoutd.samples import SECOND

BATCH_SIZE = 200
"""About 150 KB of JSON, which most receivers take. For one that answers 413, the sender halves it."""
GIVE_UP = 86_400 * SECOND
"""News of a breakout that ended longer ago than this is of no use."""

Muted = Callable[[Event], bool]


class DeliveryBatch(NamedTuple):
    """The breakouts for one request."""

    incident_id: str
    open: bool
    news: bool
    """False for a repeat."""
    ids: list[str]


class Outbox:
    def __init__(self, backend: Backend, receiver: str, muted: Muted) -> None:
        self._backend, self._muted = backend, muted
        self._deliveries = Deliveries(backend.index, receiver)

    async def fill(self, open_rule: OpenRule) -> None:
        """Take on the open breakouts that are new to it, and drop those that it is too late for."""
        new = await self._deliveries.unseen(open_rule)
        states = await asyncio.to_thread(
            lambda: {event.id: DeliveryState.DONE if self._muted(event) else DeliveryState.OWED for event in new}
        )
        stale = await self._deliveries.stale(open_rule.moment - open_rule.lifetime - GIVE_UP)
        await self._record(states | dict.fromkeys(stale, DeliveryState.DONE))

    async def due(self, open_rule: OpenRule, repeat: bool) -> list[DeliveryBatch]:
        """News first. With `repeat`, also the open breakouts that the receiver knows of."""
        groups: dict[tuple[str, bool, bool], list[str]] = defaultdict(list)
        for due in await self._deliveries.due(open_rule, repeat):
            groups[due.incident_id, due.open, due.news].append(due.id)
        return [
            DeliveryBatch(*group, ids[start : start + BATCH_SIZE])
            for group, ids in groups.items()
            for start in range(0, len(ids), BATCH_SIZE)
        ]

    async def contents(self, batch: DeliveryBatch, open_rule: OpenRule) -> list[NotifiedBreakout]:
        """Leaves out a breakout that has been reverted since the batch was made up."""
        return [
            NotifiedBreakout(breakout, clock.to_datetime(opened_at + open_rule.lifetime))
            for breakout, opened_at in await self._deliveries.breakouts(batch.ids, open_rule)
            if breakout.open == batch.open
        ]

    async def delivered(self, batch: DeliveryBatch, contents: Sequence[NotifiedBreakout]) -> None:
        if batch.news:
            state = DeliveryState.TOLD if batch.open else DeliveryState.DONE
            await self._record({breakout.id: state for breakout, _ in contents})

    async def _record(self, states: dict[str, DeliveryState]) -> None:
        if states:
            await self._backend.put_notes([self._deliveries.note(*item) for item in states.items()])
            await self._backend.sync()
