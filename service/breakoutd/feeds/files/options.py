"""What a user can say about a file that the file does not say itself. Light to import."""

from dataclasses import dataclass
from enum import StrEnum


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


@dataclass(frozen=True, slots=True)
class FileOptions:
    """Each field is the flag of the same name. Left unset, it is worked out from the file."""

    date_order: DateOrder | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    metric_column: str | None = None
    value_columns: tuple[str, ...] = ()
    label_columns: tuple[str, ...] = ()
    metric: str | None = None
