"""Events made by hand, for tests of what happens after detection."""

from breakoutd import clock
from breakoutd.events import Event
from breakoutd.samples import SECOND, Series
from edm.stream.results import Breakout

MINUTE = 60 * SECOND


def minutes_ago(minutes):
    return clock.now() - round(minutes * MINUTE)


def event(began, metric="cpu", before=40.0, after=60.0, kind="shift", undoing=None, **labels):
    """A breakout that began at `began`, in microseconds, and was confirmed a second later."""
    breakout = Breakout(
        timestamp=began,
        detected_at=began + SECOND,
        kind=kind,
        direction="up" if after > before else "down",
        before=before,
        after=after,
        change=after - before,
        relative_change=(after - before) / abs(before) if before else None,
        algorithm="edm-x",
        statistic=100.0,
        p_value=0.005,
        reverts=(clock.from_datetime(undoing.timestamp), undoing.kind) if undoing else None,
    )
    return Event.of(Series.of(metric, labels), breakout)


def minor(one):
    return one.model_copy(update={"severity": "minor", "reason": "like 11 others this week", "major_at": None})


def proved(one, at):
    """Its major form, as of the time `at`."""
    update = {"severity": "major", "reason": "higher than ever", "major_at": clock.to_datetime(at)}
    return one.model_copy(update=update)


def revert(undone, began):
    return event(began, undone.metric, undone.after, undone.before, undone.kind, undone, **undone.labels)
