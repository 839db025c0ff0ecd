"""Delivers to each configured receiver, at least once, from the replica that owns partition 0."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import aclosing
from functools import partial

from breakoutd import telemetry
from breakoutd.errors import Unavailable
from breakoutd.index.incidents import Incident, Incidents
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Selection
from breakoutd.notify.alertmanager import Alertmanager
from breakoutd.notify.http_sender import HttpSender, NotTaken
from breakoutd.notify.notice import Notice, Notifier
from breakoutd.notify.outbox import DeliveryBatch, Muted, Outbox
from breakoutd.notify.webhook import Webhook
from breakoutd.runtime.service import Service
from breakoutd.settings import Settings

log = logging.getLogger(__name__)

NOTIFIERS: list[Callable[[Settings], Sequence[Notifier]]] = [
    Alertmanager.configured,
    Webhook.configured,
]

GATHER_SECONDS = 1
"""Breakouts that one batch of samples confirms reach the index moments apart. This puts them in one request."""
LOOK_SECONDS = 5
"""How often to look for breakouts whose time has run out, when no new one arrives."""
LAST_RETRY_SECONDS = 30
TOO_LARGE = 413
ABOUT_THE_BODY = (400, TOO_LARGE, 422)
"""Refusals that say nothing of the other requests, which are therefore still tried."""


def start_senders(service: Service, muted: Muted) -> None:
    """No receiver hears of a breakout for which `muted` is true."""
    for configured in NOTIFIERS:
        for notifier in configured(service.settings):
            service.supervise(notifier.name, partial(_send, service, notifier, muted))


async def _send(service: Service, notifier: Notifier, muted: Muted) -> None:
    """A sender closes its connections when it ends, so each attempt needs a new one."""
    await Sender(service, notifier, muted).run()


class Sender:
    """It keeps out of `service.health`: a receiver that is down is no reason to stop taking samples."""

    def __init__(self, service: Service, notifier: Notifier, muted: Muted) -> None:
        self._service, self._notifier = service, notifier
        self._outbox = Outbox(service.backend, notifier.name, muted)
        self._http = HttpSender()
        self._page_url = (service.settings.public_url or service.url).rstrip("/")
        self._next_repeat = 0.0
        self._notified = telemetry.NOTIFIED.labels(notifier.name)
        self._failures = telemetry.NOTIFY_FAILURES.labels(notifier.name)
        self._pending = telemetry.NOTIFY_PENDING.labels(notifier.name)

    async def run(self) -> None:
        """Never returns."""
        await self._service.opened.wait()
        async with aclosing(self._http):
            await self._keep_up()

    async def _keep_up(self) -> None:
        name, trouble, pause = self._notifier.name, None, GATHER_SECONDS
        while True:
            await asyncio.sleep(pause)
            try:
                seen = await self._service.index.last_sequence()
                await self._round()
                if trouble and self._service.leading():
                    log.info("%s is up to date again", name)
                trouble, pause = None, GATHER_SECONDS
                if self._service.leading():
                    await self._service.index.wait_for_arrival(seen, LOOK_SECONDS)
            except Exception as error:
                if str(error) != trouble:  # One outage is one line in the log.
                    expected = isinstance(error, NotTaken | Unavailable)
                    log.error("cannot notify %s: %s; trying again", name, error, exc_info=not expected)
                trouble, pause = str(error), min(2 * pause, LAST_RETRY_SECONDS)

    async def _round(self) -> None:
        """The order: learn what other replicas delivered, note what is owed, send it, note that it was taken."""
        if not self._service.leading():
            self._pending.set(0)
            return
        await self._service.backend.sync()
        open_rule, started = OpenRule.now(self._service.settings), time.monotonic()
        await self._outbox.fill(open_rule)
        repeat = self._notifier.repeat_seconds is not None and started >= self._next_repeat
        batches = await self._outbox.due(open_rule, repeat)
        self._pending.set(sum(len(batch.ids) for batch in batches if batch.news))
        refusal = await self._deliver_all(batches, open_rule) if batches else None
        if repeat:
            self._next_repeat = started + (self._notifier.repeat_seconds or 0)
        if refusal:
            raise refusal

    async def _deliver_all(self, batches: list[DeliveryBatch], open_rule: OpenRule) -> NotTaken | None:
        """Raises `NotTaken` where the receiver takes nothing now, and returns it where it refused only some."""
        waiting, refusal = deque(batches), None
        described: dict[str, Incident | None] = {}
        while waiting and self._service.leading():
            batch = waiting.popleft()
            if batch.incident_id not in described:
                described[batch.incident_id] = await self._incident(batch, open_rule)
            try:
                await self._deliver(batch, described[batch.incident_id], open_rule)
            except NotTaken as error:
                self._failures.inc()
                if error.status == TOO_LARGE and (half := len(batch.ids) // 2):
                    waiting.extendleft(batch._replace(ids=ids) for ids in (batch.ids[half:], batch.ids[:half]))
                elif error.status in ABOUT_THE_BODY:
                    refusal = error
                else:
                    self._next_repeat = 0  # It may come back with no memory of what it was told.
                    raise
        return refusal

    async def _incident(self, batch: DeliveryBatch, open_rule: OpenRule) -> Incident | None:
        incidents = Incidents(self._service.index, open_rule, Selection())
        span = await incidents.around(batch.ids[-1])
        return await incidents.describe(span, []) if span else None

    async def _deliver(self, batch: DeliveryBatch, incident: Incident | None, open_rule: OpenRule) -> None:
        contents = await self._outbox.contents(batch, open_rule)
        if incident and contents:
            notice = Notice(batch.open, batch.incident_id, incident, contents, self._page_url)
            await self._http.send(self._notifier.post(notice))
            await self._outbox.delivered(batch, contents)
            if batch.news:
                self._notified.inc(len(contents))
                self._pending.dec(len(contents))
