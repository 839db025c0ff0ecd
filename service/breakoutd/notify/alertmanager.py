"""Prometheus Alertmanager, through its API v2."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self
from urllib.parse import urlsplit

import msgspec

from breakoutd import clock
from breakoutd.notify import wording
from breakoutd.notify.labels import prometheus_labels
from breakoutd.notify.notice import Notice, NotifiedBreakout, Post
from breakoutd.settings import Settings

PATH = "/api/v2/alerts"
REPEAT_SECONDS = 60
"""Alertmanager forgets its alerts when it restarts. Prometheus repeats its own as often."""
CLOCK_SKEW = timedelta(seconds=2)
"""An alert ends this far in the past, so that it is over on Alertmanager's clock too."""


@dataclass(frozen=True, repr=False)
class Alertmanager:
    name: str
    url: str
    repeat_seconds: float

    @classmethod
    def configured(cls, settings: Settings) -> list[Self]:
        """Each member of an Alertmanager cluster must be sent every alert, and may be down on its own."""
        urls = settings.alertmanager_url.get_secret_value().split(",") if settings.alertmanager_url else []
        return [
            cls("alertmanager" if number == 1 else f"alertmanager-{number}", _endpoint(url.strip()), REPEAT_SECONDS)
            for number, url in enumerate(urls, 1)
        ]

    def post(self, notice: Notice) -> Post:
        return Post(self.url, msgspec.json.encode([_alert(notice, notified) for notified in notice.breakouts]))


def _endpoint(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(path=parts.path.rstrip("/").removesuffix(PATH) + PATH).geturl()


def _alert(notice: Notice, notified: NotifiedBreakout) -> dict[str, Any]:
    """An open alert carries its own end, so it outlasts a restart of the service and ends even without it."""
    breakout, past = notified.breakout, clock.to_datetime(clock.now()) - CLOCK_SKEW
    ends = notified.ends if notice.open else min(notified.ends, past)
    return {
        "labels": prometheus_labels(breakout, alertname="Breakout", incident=notice.incident_id),
        "annotations": {
            "summary": wording.summary(breakout),
            "description": wording.headline(notice.incident),
            "incident_url": notice.link("incidents", notice.incident_id),
        },
        "startsAt": min(breakout.timestamp, past, ends),
        "endsAt": ends,
        "generatorURL": notice.link("breakouts", breakout.id),
    }
