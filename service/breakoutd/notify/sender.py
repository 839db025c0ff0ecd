"""Delivers to each configured receiver, at least once, from the replica that owns partition 0."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import aclosing, suppress
from functools import partial

from breakoutd import clock, telemetry
from breakoutd.errors import Unavailable
from breakoutd.index.incidents import Incident, Incidents
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Selection
from breakoutd.notify.alertmanager import Alertmanager
from breakoutd.notify.http_sender import HttpSender, NotTaken
from breakoutd.notify.notice import Notice, Notifier
from breakoutd.notify.outbox import DeliveryBatch, Muted, Outbox
from breakoutd.notify.secrets import scrubbed
from breakoutd.notify.slack import Slack
from breakoutd.notify.webhook import Webhook
from breakoutd.runtime.service import Service
from breakoutd.settings import Settings

log = logging.getLogger(__name__)

NOTIFIERS: list[Callable[[Settings], Sequence[Notifier]]] = [
    Alertmanager.configured,
    Webhook.configured,
    Slack.configured,
]

GATHER_SECONDS = 1
"""Breakouts that one batch of samples confirms reach the index moments apart. This puts them in one request."""
LOOK_SECONDS = 5
"""How often to look for breakouts whose time has run out, when no new one arrives."""
LAST_RETRY_SECONDS = 30
SUSPECT_SECONDS = 30
"""How long a notification that is ready may wait for its incident's suspects. Only a flood makes them take long."""
GONE, TOO_LARGE = 410, 413
ABOUT_THE_REQUEST = (400, TOO_LARGE, 422, 500)
"""Refusals that may say nothing of the other requests, which therefore do not wait for the one that was refused."""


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
        self._outbox = Outbox(service.backend, notifier.name, notifier.manner, muted)
        self._http = HttpSender()
        self._page_url = (service.settings.public_url or service.url).rstrip("/")
        self._next_repeat = self._next_request = 0.0
        self._refused: dict[str, tuple[float, float]] = {}
        """By message id: when to try it again, and the pause before that."""
        self._waiting_since: dict[str, float] = {}
        """By incident, for those that have had to wait for their suspects."""
        self._notified = telemetry.NOTIFIED.labels(notifier.name)
        self._failures = telemetry.NOTIFY_FAILURES.labels(notifier.name)
        self._pending = telemetry.NOTIFY_PENDING.labels(notifier.name)

    async def run(self) -> None:
        """Never returns."""
        await self._service.opened.wait()
        async with aclosing(self._http):
            await self._keep_up()

    async def _keep_up(self) -> None:
        name, trouble = self._notifier.name, None
        pause: float = GATHER_SECONDS
        while True:
            await asyncio.sleep(max(pause, self._next_request - time.monotonic()))
            try:
                seen = await self._service.index.last_sequence()
                is_done = await self._round()
                if trouble and self._service.leading():
                    log.info("%s is up to date again", name)
                trouble, pause = None, GATHER_SECONDS
                if is_done and self._service.leading():
                    await self._service.index.wait_for_arrival(seen, LOOK_SECONDS)
            except Exception as error:
                if isinstance(error, NotTaken) and error.status == GONE:
                    log.error("%s answered 410 Gone, so it is sent nothing more; correct its URL and restart", name)
                    return await self._count_pending()
                if str(error) != trouble:  # One outage is one line in the log.
                    expected = isinstance(error, NotTaken | Unavailable)
                    log.error("cannot notify %s: %s; trying again", name, error, exc_info=not expected)
                trouble, pause = str(error), min(2 * pause, LAST_RETRY_SECONDS)

    async def _count_pending(self) -> None:
        """Go on noting what is owed, so that the alert on pending notifications fires and a new URL gets them."""
        while True:
            with suppress(Unavailable):
                await self._due(OpenRule.now(self._service.settings), repeat=False)
            await asyncio.sleep(LOOK_SECONDS)

    async def _due(self, open_rule: OpenRule, repeat: bool) -> list[DeliveryBatch]:
        batches = []
        if self._service.leading():
            await self._service.backend.sync()
            await self._outbox.fill(open_rule, minor=self._service.settings.notify == "all")
            batches = await self._outbox.due(open_rule, repeat)
        self._pending.set(sum(len(batch.deliveries) for batch in batches if batch.news))
        return batches

    async def _round(self) -> bool:
        """The order: learn what other replicas delivered, note what is owed, send it, note that it was taken.

        Returns False where something was put off for a moment. Raises `NotTaken` where the receiver takes nothing now.
        """
        open_rule, started = OpenRule.now(self._service.settings), time.monotonic()
        every = self._notifier.manner.repeat_seconds
        repeat = every is not None and started >= self._next_repeat and self._service.leading()
        batches = await self._due(open_rule, repeat)
        self._refused = {
            one.message_id: self._refused[one.message_id] for one in batches if one.message_id in self._refused
        }
        owed = {one.incident_id for one in batches if one.news}
        self._waiting_since = {name: since for name, since in self._waiting_since.items() if name in owed}
        waiting, is_done = deque(sorted(batches, key=lambda batch: batch.message_id in self._refused)), True
        described: dict[str, Incident | None] = {}
        while waiting and self._service.leading():
            batch = waiting.popleft()
            if time.monotonic() < self._refused.get(batch.message_id, (0, 0))[0]:
                continue
            body = batch.body or await self._compose(batch, open_rule, described)
            if body is None:
                is_done = False
                continue
            try:
                await self._deliver(batch, body)
            except NotTaken as error:
                waiting.extendleft(reversed(await self._after_refusal(batch, error)))
        if repeat:
            self._next_repeat = started + (every or 0)
        return is_done

    async def _compose(
        self, batch: DeliveryBatch, open_rule: OpenRule, described: dict[str, Incident | None]
    ) -> bytes | None:
        """None where it is not to be sent yet."""
        if batch.incident_id not in described:
            described[batch.incident_id] = await self._incident(batch, open_rule)
        incident = described[batch.incident_id]
        if incident and incident.severity == "major" and incident.suspects is None and batch.open and batch.news:
            now = time.monotonic()
            if now - self._waiting_since.setdefault(batch.incident_id, now) < SUSPECT_SECONDS:
                return None
        contents, at = await self._outbox.contents(batch, open_rule)
        if not incident or not contents:
            return None
        when = clock.to_datetime(at)
        notice = Notice(batch.open, batch.incident_id, incident, contents, self._page_url, when, batch.grown)
        body = self._notifier.body(notice)
        await self._outbox.keep(batch, body)
        return body

    async def _incident(self, batch: DeliveryBatch, open_rule: OpenRule) -> Incident | None:
        """It tells only of the breakouts that the receiver hears of."""
        only_major = self._service.settings.notify == "major" and not any(one.record.minor for one in batch.deliveries)
        incidents = Incidents(self._service.index, open_rule, Selection(severity="major" if only_major else None))
        span = await incidents.around(batch.ids[0])
        incident = await incidents.describe(span, []) if span else None
        return scrubbed(incident) if incident else None

    async def _deliver(self, batch: DeliveryBatch, body: bytes) -> None:
        await asyncio.sleep(self._next_request - time.monotonic())
        if not self._service.leading():
            return
        try:
            await self._http.send(self._notifier.post(batch.message_id, body))
        finally:
            self._next_request = time.monotonic() + self._notifier.manner.spacing_seconds
        await self._outbox.delivered(batch)
        if batch.news:
            self._notified.inc(len(batch.deliveries))
            self._pending.dec(len(batch.deliveries))

    async def _after_refusal(self, batch: DeliveryBatch, error: NotTaken) -> list[DeliveryBatch]:
        """Returns what to send in its place. Raises the error again where it concerns every request."""
        name = self._notifier.name
        self._failures.inc()
        self._next_request = max(self._next_request, time.monotonic() + error.retry_after)
        if error.status == TOO_LARGE and len(batch.deliveries) > 1 and not self._notifier.manner.per_incident:
            await self._outbox.withdraw(batch)
            return batch.halves()
        if error.status in self._notifier.manner.final:
            log.error("cannot notify %s of incident %s: %s, which is final", name, batch.incident_id, error)
            await self._outbox.delivered(batch)
        elif error.status in ABOUT_THE_REQUEST:
            if not self._refused:
                log.error("cannot notify %s: %s; trying again", name, error)
            pause = min(2 * self._refused.get(batch.message_id, (0, GATHER_SECONDS))[1], LAST_RETRY_SECONDS)
            self._refused[batch.message_id] = time.monotonic() + pause, pause
        else:
            self._next_repeat = 0  # It may come back with no memory of what it was told.
            raise error
        return []
