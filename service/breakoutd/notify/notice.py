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


@dataclass(frozen=True)
class Notice:
    """Breakouts of one incident that are all open, or have all ended."""

    open: bool
    incident_id: str
    """The incident that they joined on arrival. Unlike `incident.id`, it never changes."""
    incident: Incident
    breakouts: list[NotifiedBreakout]
    page_url: str

    def link(self, kind: str, id: str) -> str:
        """The page's view of one of the "breakouts" or "incidents"."""
        return f"{self.page_url}/#/{kind}/{id}"


class Post(NamedTuple):
    url: str
    """May hold credentials, so it is never logged."""
    body: bytes
    headers: Mapping[str, str] = {}


class Notifier(Protocol):
    @property
    def name(self) -> str:
        """In logs, in metrics, and in the record of what was delivered."""

    @property
    def repeat_seconds(self) -> float | None:
        """How often it must hear again of the breakouts that are still open."""

    def post(self, notice: Notice) -> Post:
        """The JSON request that delivers a notice. Called anew for each attempt."""
