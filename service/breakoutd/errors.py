"""Errors that a person can act on."""

from typing import Literal

Cause = Literal[
    "broker",
    "storage",
    "disk_full",
    "damaged_checkpoint",
    "damaged_record",
    "newer_format",
    "series_fault",
    "offsets_lost",
    "replica",
    "prometheus",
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


class NewerFormat(Unavailable, UserError):
    """A later release stored this. It is sound, so nothing may skip, replace or delete it."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}: upgrade breakoutd", "newer_format")


def check_format(what: str, found: int, newest: int) -> None:
    """Raises `NewerFormat` where `found` is past the newest format that this release reads."""
    if found > newest:
        raise NewerFormat(f"{what} has format {found}, and this release reads up to {newest}")


class Damaged(Exception):
    """Stored bytes are not what was written."""
