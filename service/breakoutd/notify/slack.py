"""Slack, through an incoming webhook: a message when an incident opens, if it grows by a lot, and when it ends."""

from dataclasses import dataclass
from typing import Self

import msgspec

from breakoutd.notify import wording
from breakoutd.notify.notice import Manner, Notice, Post
from breakoutd.settings import Settings

SPACING_SECONDS = 1
"""Slack takes a message a second."""
FINAL = (400, 403, 404)
LISTED = 3
LONGEST_LINE = 400
"""So that a message stays under the 4,000 characters at which Slack splits it."""


@dataclass(frozen=True, repr=False)
class Slack:
    url: str
    manner: Manner
    name: str = "slack"

    @classmethod
    def configured(cls, settings: Settings) -> list[Self]:
        manner = Manner(per_incident=True, spacing_seconds=SPACING_SECONDS, final=FINAL)
        return [cls(settings.slack_url.get_secret_value(), manner)] if settings.slack_url else []

    def body(self, notice: Notice) -> bytes:
        incident = notice.incident
        if notice.open:
            title = ":red_circle: *Incident*" if incident.severity == "major" else ":white_circle: *Minor incident*"
            title = ":red_circle: *Incident has grown*" if notice.grown else title
            lines = [
                f"• {_plain(wording.summary(one) + (f' ({one.reason})' if one.reason else ''))}"
                for one, *_ in notice.breakouts[:LISTED]
            ]
            lines += [f"• and {incident.count - len(lines):,} more"] if incident.count > len(lines) else []
        elif incident.lasting:
            title = ":large_yellow_circle: *Incident ended*"
            lines = [f"Its time is up. {incident.lasting:,} of {incident.count:,} changes have not gone back."]
        else:
            title, lines = ":large_green_circle: *Incident ended*", ["Every series is back where it was."]
        link = f"<{_escaped(notice.link('incidents', notice.incident_id))}|Open the incident>"
        text = "\n".join([f"{title} {_plain(wording.headline(incident))}", *lines, link])
        return msgspec.json.encode({"text": text, "unfurl_links": False})

    def post(self, message_id: str, body: bytes) -> Post:
        return Post(self.url, body)


def _plain(text: str) -> str:
    """Users' text on one line, where it can neither ping a channel nor pose as a link."""
    line = " ".join(text.split())
    return _escaped(line if len(line) <= LONGEST_LINE else line[:LONGEST_LINE] + "…")


def _escaped(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
