"""Logs on standard error, a record a line, as text or JSON."""

import json
import logging
from collections.abc import Mapping
from datetime import UTC, datetime


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot forge a line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def series_name(metric: str, labels: Mapping[str, str]) -> str:
    """As `cpu{host=a}`, safe to print."""
    return printable(f"{metric}{{{','.join(map('='.join, labels.items()))}}}" if labels else metric)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname:<7} {printable(record.getMessage())}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if cause := getattr(record, "cause", None):
            fields["cause"] = cause
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return json.dumps(fields)


def configure(level: str = "info", format: str = "text") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if format == "json" else TextFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("breakoutd").setLevel(level.upper())
    # aiokafka logs each retry, ten a second; the service reports an outage once. Its debug level prints requests.
    logging.getLogger("aiokafka").propagate = level == "debug"
    logging.getLogger("aiokafka").setLevel(logging.INFO if level == "debug" else logging.ERROR)
