"""What a shard has to show for some entries of the log."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from breakoutd import telemetry
from breakoutd.events import Event
from breakoutd.health import report
from breakoutd.index.store import Note
from breakoutd.samples import Series

RESET = "it starts afresh"
FAULTS_LOGGED = 3
"""Of one batch. A bug that strikes every series must not flood the log."""


class Fault(NamedTuple):
    series: Series
    consequence: str
    error: BaseException


@dataclass
class Findings:
    events: list[Event] = field(default_factory=list)
    charts: list[Note] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    processed: int = 0
    shares: int = 0
    """Copies of members' samples, which `processed` leaves out."""
    expired: int = 0
    faults: list[Fault] = field(default_factory=list)

    def report_faults(self) -> None:
        for series, consequence, error in self.faults[:FAULTS_LOGGED]:
            message = f"detection failed on {series.metric} (series {series.series_id}): {error!r}; {consequence}"
            report("series_fault", message, error)
        telemetry.ERRORS.labels("series_fault").inc(len(self.faults[FAULTS_LOGGED:]))
