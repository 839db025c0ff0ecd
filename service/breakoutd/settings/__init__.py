"""The settings, and how they are read."""

from breakoutd.settings.loading import load_settings
from breakoutd.settings.model import NAMES, Settings
from breakoutd.settings.values import signing_key

__all__ = ["NAMES", "Settings", "load_settings", "signing_key"]
