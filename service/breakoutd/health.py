"""Readiness and liveness, from what each of the service's loops last said."""

import asyncio
import logging
import math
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


def report(cause: Cause, message: str, error: BaseException | None = None) -> None:
    """Log a failure, with the traceback of `error`, and count it."""
    telemetry.ERRORS.labels(cause).inc()
    log.error("%s", message, exc_info=error, extra={"cause": cause})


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

    def dead(self, part: str) -> None:
        """Nothing but a restart of the process brings it back."""
        self._heard[part] = -math.inf
        self._troubles[part] = f"{part} failed; the log has the cause"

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
                return await _attempt(action)
            except Unavailable as error:
                if str(error) in self._troubles.values():  # One outage is one line in the log.
                    telemetry.ERRORS.labels(error.cause).inc()
                else:
                    report(error.cause, f"{error}; trying again")
                self.waiting(part, str(error))
            except Exception as error:
                report("internal", f"{part} failed; starting it again", error)
                self.waiting(part, f"{part} failed; the log has the cause")
            await asyncio.sleep(pause)
            pause = min(2 * pause, LAST_RETRY_SECONDS)


async def keep_running(name: str, action: Callable[[], Awaitable[None]]) -> None:
    """Like `Health.persist`, for work whose failure is no reason to stop taking samples."""
    await Health().persist(name, action)


async def _attempt(action: Callable[[], Awaitable[Result]]) -> Result:
    try:
        return await action()
    except asyncio.CancelledError as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        # Awaiting a future that a library has cancelled would otherwise end the loop without a word.
        raise RuntimeError("something that it waited for was cancelled") from error
