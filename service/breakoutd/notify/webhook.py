"""A JSON webhook, signed as the Standard Webhooks specification has it."""

import base64
import hmac
from dataclasses import dataclass
from typing import Self

import msgspec

from breakoutd import clock
from breakoutd.notify import wording
from breakoutd.notify.notice import Manner, Notice, Post
from breakoutd.samples import SECOND
from breakoutd.settings import Settings, signing_key


@dataclass(frozen=True, repr=False)
class Webhook:
    url: str
    key: bytes
    manner: Manner
    name: str = "webhook"

    @classmethod
    def configured(cls, settings: Settings) -> list[Self]:
        url, secret = settings.webhook_url, settings.webhook_secret
        return [cls(url.get_secret_value(), signing_key(secret), Manner())] if url and secret else []

    def body(self, notice: Notice) -> bytes:
        incident = notice.incident.model_dump(mode="json", exclude={"breakouts"}) | {
            "id": notice.incident_id,
            "summary": wording.headline(notice.incident),
            "url": notice.link("incidents", notice.incident_id),
        }
        breakouts = [
            breakout.model_dump(mode="json")
            | {"summary": wording.summary(breakout), "url": notice.link("breakouts", breakout.id)}
            for breakout in (one.breakout for one in notice.breakouts)
        ]
        kind, data = (
            "breakouts.opened" if notice.open else "breakouts.resolved",
            {"incident": incident, "breakouts": breakouts},
        )
        return msgspec.json.encode({"type": kind, "timestamp": notice.at, "data": data})

    def post(self, message_id: str, body: bytes) -> Post:
        sent = str(clock.now() // SECOND)
        digest = hmac.digest(self.key, f"{message_id}.{sent}.".encode() + body, "sha256")
        signature = f"v1,{base64.b64encode(digest).decode()}"
        headers = {"webhook-id": message_id, "webhook-timestamp": sent, "webhook-signature": signature}
        return Post(self.url, body, headers)
