"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class FileOptions:
    """Each field has a flag in `cli.files`. Left unset, it is worked out from the file."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    metric_column: str | None = None
    value_columns: tuple[str, ...] = ()
    label_columns: tuple[str, ...] = ()
    metric: str | None = None
