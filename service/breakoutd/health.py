"""Readiness and liveness, from what each of the service's loops last said."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from breakoutd import telemetry
from breakoutd.errors import Cause, Unavailable

log = logging.getLogger(__name__)
Result = TypeVar("Result")

STUCK_SECONDS = 300
"""Every wait in a loop is bounded well below this, so a loop that is silent for so long needs a restart."""
FIRST_RETRY_SECONDS = 0.25
LAST_RETRY_SECONDS = 3.0


def report(cause: Cause, message: str) -> None:
    """Log a failure and count it."""
    telemetry.ERRORS.labels(cause).inc()
    log.error("%s", message, extra={"cause": cause})


class Health:
    """A loop that retries is alive but not ready. A loop that says nothing is not alive."""

    def __init__(self) -> None:
        self._troubles: dict[str, str] = {}
        self._heard: dict[str, float] = {}

    def fine(self, part: str) -> None:
        self._heard[part] = time.monotonic()
        self._troubles.pop(part, None)

    def waiting(self, part: str, reason: str) -> None:
        self._heard[part] = time.monotonic()
        self._troubles[part] = reason

    def forget(self, part: str) -> None:
        self._heard.pop(part, None)
        self._troubles.pop(part, None)

    def troubles(self) -> list[str]:
        """Why the service is not ready; empty when it is."""
        return sorted(set(self._troubles.values()))

    def stuck(self) -> list[str]:
        return sorted(part for part, heard in self._heard.items() if time.monotonic() - heard > STUCK_SECONDS)

    async def persist(self, part: str, action: Callable[[], Awaitable[Result]]) -> Result:
        """Run `action` until it returns. The service is not ready from a failure until `part` is called fine."""
        pause = FIRST_RETRY_SECONDS
        while True:
            try:
                return await action()
            except Unavailable as error:
                if str(error) in self._troubles.values():  # One outage is one line in the log.
                    telemetry.ERRORS.labels(error.cause).inc()
                else:
                    report(error.cause, f"{error}; trying again")
                self.waiting(part, str(error))
            except Exception:
                telemetry.ERRORS.labels("internal").inc()
                log.exception("%s failed; starting it again", part)
                self.waiting(part, f"{part} failed; the log has the cause")
            await asyncio.sleep(pause)
            pause = min(2 * pause, LAST_RETRY_SECONDS)
