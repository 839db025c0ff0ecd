"""The backend that the settings ask for."""

from breakoutd.backends.base import Backend
from breakoutd.backends.kafka.backend import KafkaBackend
from breakoutd.backends.sqlite import SqliteBackend
from breakoutd.health import Health
from breakoutd.settings import Settings


def configured_backend(settings: Settings, health: Health) -> Backend:
    return KafkaBackend(settings, health) if settings.kafka else SqliteBackend(settings.data_dir)
