"""Errors that a person can act on."""

from typing import Literal

Cause = Literal[
    "broker",
    "storage",
    "disk_full",
    "damaged_checkpoint",
    "damaged_record",
    "newer_format",
    "offsets_lost",
    "replica",
    "overload",
    "internal",
]


class UserError(Exception):
    """Its message names the cause and the way out. Commands print it as one line, with no traceback."""


class Unavailable(Exception):
    """Storage or another replica cannot be used now. Nothing was promised, and the caller may try again."""

    def __init__(self, message: str, cause: Cause = "storage") -> None:
        super().__init__(message)
        self.cause: Cause = cause


class Damaged(Exception):
    """Stored bytes are not what was written."""
