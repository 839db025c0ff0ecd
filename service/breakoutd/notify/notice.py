"""What a notifier is given, and what it makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol

from breakoutd.index.incidents import Incident
from breakoutd.index.open_breakouts import BreakoutStatus


class NotifiedBreakout(NamedTuple):
    breakout: BreakoutStatus
    ends: datetime
    """When its time runs out, unless it is reverted first."""
    told_as_minor: bool = False
    """Whether the receiver may take it for a minor one, which it no longer is."""


@dataclass(frozen=True)
class Notice:
    """Breakouts of one incident that are all open, or have all ended."""

    open: bool
    incident_id: str
    """The incident that the receiver knows them by. Unlike `incident.id`, it never changes."""
    incident: Incident
    breakouts: list[NotifiedBreakout]
    page_url: str
    at: datetime
    """When the last of them opened or ended."""
    grown: bool = False
    """Whether a receiver that hears of whole incidents knows this one as a far smaller one."""

    def link(self, kind: str, id: str) -> str:
        """The page's view of one of the "breakouts" or "incidents"."""
        return f"{self.page_url}/#/{kind}/{id}"


class Post(NamedTuple):
    url: str
    """May hold credentials, so it is never logged."""
    body: bytes
    headers: Mapping[str, str] = {}


class Manner(NamedTuple):
    """How a receiver wants to be told."""

    repeat_seconds: float | None = None
    """How often it must hear again of what is still open. Without it, a request is the same on every attempt."""
    per_incident: bool = False
    """Whether it hears only when an incident opens, becomes major, has grown by a lot, or ends."""
    spacing_seconds: float = 0
    final: tuple[int, ...] = ()
    """Answers after which a request is not tried again."""


class Notifier(Protocol):
    @property
    def name(self) -> str:
        """In logs, in metrics, and in the record of what was delivered."""

    @property
    def manner(self) -> Manner: ...

    def body(self, notice: Notice) -> bytes:
        """The JSON that delivers a notice."""

    def post(self, message_id: str, body: bytes) -> Post:
        """Called anew for each attempt."""
