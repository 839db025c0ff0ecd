"""Metrics' types, which remote write would send as metadata."""

import time
from contextlib import suppress

import msgspec

from breakoutd.feeds.pending import Pending
from breakoutd.feeds.prometheus import declared_kinds
from breakoutd.samples import Kind
from breakoutd.sources.prometheus.server import Failure, Server

REFRESH_SECONDS = 600


class _Family(msgspec.Struct):
    type: str = ""


class Metadata:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._declared: dict[str, Kind] = {}
        self._due = 0.0

    async def declared(self) -> dict[str, Kind]:
        """By metric. Not every server knows them, and then names and values tell."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + REFRESH_SECONDS
            with suppress(Failure, ValueError):
                reply, pending = await self._server.ask("metadata", {}), Pending()
                for name, families in msgspec.json.decode(reply.data, type=dict[str, list[_Family]]).items():
                    for family in families:
                        pending.declare(declared_kinds(name, family.type))
                self._declared = {metric: kind for metric, kind in pending.declared.items() if kind != Kind.UNTYPED}
        return self._declared
