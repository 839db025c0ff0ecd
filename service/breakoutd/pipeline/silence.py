"""Series that have stopped. Only time in which the service was listening counts, so no backlog or outage does."""

import msgspec

from breakoutd.clock import to_datetime
from breakoutd.events import Event, event_id
from breakoutd.pipeline.flow import NEVER
from breakoutd.pipeline.order import Order
from breakoutd.pipeline.writers import LONGEST_TICK
from breakoutd.samples import SECOND, Series

DEAFNESS = 90 * SECOND
"""After a source says that it cannot be reached. It says so again at least once a minute."""
MISSED = 5
LEAST_SILENCE, FIRST_SILENCE = 30 * SECOND, 3600 * SECOND
"""A series' state says that it is silent after `MISSED` intervals, but no sooner than senders flush their batches.
With one sample, its interval is not known."""


class Listening(msgspec.Struct):
    clock: int = 0
    """How long every input has been read to its end."""
    caught_up_at: int = 0
    deaf_until: int = 0
    """Both on the log's clock."""
    interruptions: int = 0
    ticked: tuple[int, int] = (0, 0)
    """The log's clock and this one at the last tick. Work that is done in batches goes by these."""

    def step(self, order: Order) -> int | None:
        """How long it has listened since `advance`, or None if it was interrupted."""
        step = max(0, order.caught_up_at() - self.caught_up_at)
        return None if step >= LONGEST_TICK or order.clock < self.deaf_until else step

    def advance(self, order: Order, step: int | None) -> None:
        self.caught_up_at = max(self.caught_up_at, order.caught_up_at())
        self.clock += step or 0
        self.interruptions += step is None


class Watch(msgspec.Struct, array_like=True):
    """Of a series whose rule has `silence_after`. Its events are dated by its samples, so their ids are stable."""

    after: int
    newest: int = NEVER
    interruptions: int = 0
    """As they stood at its newest sample."""
    silent_since: int | None = None
    value: float = 0.0
    """The last that the detector was given."""

    def hear(self, series: Series, time: int, interruptions: int) -> list[Event]:
        """A gap among samples that come in bulk was a silence too."""
        events = []
        if self.newest != NEVER and time - self.newest > self.after and interruptions == self.interruptions:
            events += self.fall_silent(series)
        if (since := self.silent_since) is not None:
            self.silent_since = None
            events.append(_event(series, time, time, self.value, since, "it reports again"))
        self.newest, self.interruptions = time, interruptions
        return events

    def fall_silent(self, series: Series) -> list[Event]:
        if self.silent_since is not None or self.newest == NEVER:
            return []
        self.silent_since = self.newest
        reason = f"no sample for {spell(self.after)}"
        return [_event(series, self.newest, self.newest + self.after, self.value, None, reason)]


def has_stopped(quiet: int, interval: int) -> bool:
    return quiet > (max(MISSED * interval, LEAST_SILENCE) if interval else FIRST_SILENCE)


def spell(length: int) -> str:
    """In the largest unit that it has at least two of."""
    seconds = length / SECOND
    name, size = next((u for u in (("d", 86_400), ("h", 3600), ("m", 60)) if seconds >= 2 * u[1]), ("s", 1))
    return f"{round(seconds / size, 1):g}{name}"


def _event(series: Series, began: int, confirmed: int, value: float, ends: int | None, reason: str) -> Event:
    """A return may be followed by silence at once, under the same timestamp, so its id is made from another word."""
    return Event(
        id=event_id(series, began, "silence" if ends is None else "return"),
        series_id=series.series_id,
        metric=series.metric,
        labels=series.labels,
        timestamp=to_datetime(began),
        detected_at=to_datetime(confirmed),
        kind="silence",
        direction="down" if ends is None else "up",
        before=value,
        after=value,
        change=0.0,
        relative_change=None,
        algorithm="silence",
        statistic=0.0,
        p_value=0.0,
        reverts=None if ends is None else event_id(series, ends, "silence"),
        reason=reason,
        major_at=to_datetime(confirmed),
    )
