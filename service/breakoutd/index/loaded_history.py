"""Which metrics had their past loaded, and up to when. Its breakouts are listed, but nobody is told of them."""

import re
from collections.abc import Callable, Iterable

from breakoutd import clock
from breakoutd.events import Event
from breakoutd.index.store import Index, Note

KIND = "loaded history"
HISTOGRAM_ENDING = re.compile(r"(?:_(?:bucket|sum|count|mean|p[\d_.]+))+$")


def family(metric: str) -> str:
    """The part of a name that a histogram's series share with those made from them."""
    return HISTOGRAM_ENDING.sub("", metric)


def notes(families: Iterable[str], until: int) -> list[Note]:
    """Store them before the samples, so that no replica sees a breakout first."""
    return [Note(KIND, name, until, b"") for name in families]


async def recogniser(index: Index) -> Callable[[Event], bool]:
    """Gives whether an event is of that past. One that proves major only afterwards is news."""
    until = {note.key: note.time for note in await index.notes(KIND)}

    def is_history(event: Event) -> bool:
        loaded = until.get(family(event.metric))
        return loaded is not None and clock.from_datetime(event.major_at or event.detected_at) <= loaded

    return is_history
