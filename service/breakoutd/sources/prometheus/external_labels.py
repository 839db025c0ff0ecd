"""The labels that a Prometheus server adds to what it writes remotely, and leaves out of what it answers."""

import json
import re

import msgspec

from breakoutd.settings import Settings
from breakoutd.sources.prometheus.server import Failure, Server

# The server prints its configuration itself, always in this layout, so no YAML parser is needed.
BLOCK = re.compile(r"^  external_labels:\n((?:    .*\n)+)", re.MULTILINE)
LABEL = re.compile(r"^    (\S+): (.*(?:\n     .*)*)", re.MULTILINE)


async def external_labels(settings: Settings) -> dict[str, str]:
    """Empty for a server that writes to nobody, or does not say: only Prometheus itself does."""
    async with Server(settings) as server:
        try:
            config = msgspec.json.decode((await server.ask("status/config", {})).data, type=dict[str, str])["yaml"]
            block = BLOCK.search(config) if "\nremote_write:" in config else None
            return {_text(name): _text(value) for name, value in LABEL.findall(block[1] if block else "")}
        except (Failure, ValueError, KeyError):
            return {}


def _text(scalar: str) -> str:
    scalar = re.sub(r"\n +", " ", scalar)
    if scalar.startswith("'"):
        return scalar[1:-1].replace("''", "'")
    return str(json.loads(scalar)) if scalar.startswith('"') else scalar
