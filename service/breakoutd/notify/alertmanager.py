"""Prometheus Alertmanager, through its API v2."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self
from urllib.parse import urlsplit

import msgspec

from breakoutd import clock
from breakoutd.notify import wording
from breakoutd.notify.labels import prometheus_labels
from breakoutd.notify.notice import Manner, Notice, NotifiedBreakout, Post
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
    manner: Manner

    @classmethod
    def configured(cls, settings: Settings) -> list[Self]:
        """Each member of an Alertmanager cluster must be sent every alert, and may be down on its own."""
        urls = settings.alertmanager_url.get_secret_value().split(",") if settings.alertmanager_url else []
        manner = Manner(repeat_seconds=REPEAT_SECONDS)
        return [
            cls("alertmanager" if number == 1 else f"alertmanager-{number}", _endpoint(url.strip()), manner)
            for number, url in enumerate(urls, 1)
        ]

    def body(self, notice: Notice) -> bytes:
        """Labels are an alert's identity, so one that proves major is a new alert, and the minor one has to end."""
        alerts = [_alert(notice, one, notice.open) for one in notice.breakouts]
        for one in (one for one in notice.breakouts if one.told_as_minor):
            minor = one.breakout.model_copy(update={"severity": "minor"})
            alerts.append(_alert(notice, one._replace(breakout=minor), is_open=False))
        return msgspec.json.encode(alerts)

    def post(self, message_id: str, body: bytes) -> Post:
        return Post(self.url, body)


def _endpoint(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(path=parts.path.rstrip("/").removesuffix(PATH) + PATH).geturl()


def _alert(notice: Notice, notified: NotifiedBreakout, is_open: bool) -> dict[str, Any]:
    """An open alert carries its own end, so it outlasts a restart of the service and ends even without it."""
    breakout, past = notified.breakout, clock.to_datetime(clock.now()) - CLOCK_SKEW
    ends = notified.ends if is_open else min(notified.ends, past)
    return {
        "labels": prometheus_labels(breakout, alertname="Breakout", incident=notice.incident_id),
        "annotations": {
            "summary": wording.summary(breakout),
            "suspect": wording.suspect(notice.incident.suspects[0]) if notice.incident.suspects else "",
            "reason": breakout.reason,
            "description": wording.headline(notice.incident),
            "incident_url": notice.link("incidents", notice.incident_id),
        },
        "startsAt": min(breakout.timestamp, past, ends),
        "endsAt": ends,
        "generatorURL": notice.link("breakouts", breakout.id),
    }
