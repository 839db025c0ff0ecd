"""The process: the service and its HTTP server, from start to a clean stop."""

import asyncio
import contextlib
import gc
import logging
import signal
import socket
import sys
import tempfile
from collections.abc import Generator
from pathlib import Path
from typing import Any

import uvicorn
from aiokafka.errors import KafkaError

from breakoutd import allocator
from breakoutd.api.app import create_app
from breakoutd.notify.gauge import export_open_breakouts
from breakoutd.notify.sender import start_senders
from breakoutd.runtime.demo import Demo
from breakoutd.runtime.lean_numba import keep_numba_lean
from breakoutd.runtime.listener import url_of
from breakoutd.runtime.service import Service
from breakoutd.settings import Settings

log = logging.getLogger(__name__)

REQUEST_GRACE_SECONDS = 3
SWITCH_SECONDS = 0.001
"""The event loop gives up the GIL at every socket call, and by default waits 5 ms each time to get it back."""
YOUNG_OBJECTS = 50_000
"""A poll makes tens of thousands of short-lived records, which the default of 700 has the collector walk many times."""
COLLECT_SECONDS = 10
"""At that threshold, a few cycles that hold large buffers, such as failed requests, could wait long to be collected."""


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Generator[None]:
        """Signals are handled below: uvicorn would raise them again before the last checkpoint."""
        yield


def run(settings: Settings, listener: socket.socket) -> None:
    """Returns after SIGINT or SIGTERM."""
    allocator.share_one_heap()
    keep_numba_lean()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.collect()
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    with contextlib.ExitStack() as stack:
        if settings.demo and "data_dir" not in settings.model_fields_set:  # Made-up metrics stay out of real data.
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="breakoutd-demo-"))
            settings = settings.model_copy(update={"data_dir": Path(scratch)})
        # Not `asyncio.run`, which would wait for a thread that is compiling and for clients that hang.
        asyncio.new_event_loop().run_until_complete(_serve(settings, listener))


async def _serve(settings: Settings, listener: socket.socket) -> None:
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(_report_stray_error)
    service = Service(settings, (settings.advertise_url or url_of(listener)).rstrip("/"))
    config = uvicorn.Config(
        create_app(service), log_config=None, access_log=False, timeout_graceful_shutdown=REQUEST_GRACE_SECONDS
    )
    server = _Server(config)

    signalled = asyncio.Event()

    async def stop() -> None:
        await signalled.wait()
        # A sender that keeps its connection would otherwise stay until that is cut, perhaps under a request.
        config.encoded_headers.append((b"connection", b"close"))
        await service.drain()
        server.should_exit = True
        service.stopping.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(signalled.set))
    config.load()
    service.spawn(stop())
    demo = Demo(service) if settings.demo else None
    if demo:
        service.sources.append(demo)
    service.start()
    service.supervise("the log of readiness", lambda: _announce(service))
    service.supervise("garbage collection", lambda: _collect_garbage(service))
    service.supervise("the gauge of open breakouts", lambda: export_open_breakouts(service))
    start_senders(service, muted=demo.is_history if demo else lambda event: False)
    log.info("listening on %s, with %s", url_of(listener), service.backend.description)
    try:
        await server.serve([listener])
    finally:
        await service.stop()
    log.info("stopped")


async def _announce(service: Service) -> None:
    """Log each change of readiness, and what a slow start is waiting for."""
    was_ready, waited = False, 0
    while True:
        await asyncio.sleep(0.1)
        troubles, waited = service.health.troubles(), waited + 1
        if not troubles and not was_ready:
            log.info("ready")
        elif troubles and waited == 30:
            log.info("not ready yet: %s", "; ".join(troubles))
        was_ready = not troubles


async def _collect_garbage(service: Service) -> None:
    await service.compiled.wait()
    gc.collect()
    gc.freeze()  # What Numba has loaded stays for good, and would make every later collection slow.
    while True:
        await asyncio.sleep(COLLECT_SECONDS)
        gc.collect()
        await asyncio.to_thread(allocator.trim)


def _report_stray_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A Kafka client that was dropped in an outage leaves failed futures behind. The outage is reported already."""
    if not isinstance(context.get("exception"), KafkaError):
        loop.default_exception_handler(context)
