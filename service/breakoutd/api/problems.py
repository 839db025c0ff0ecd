"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping
from typing import Any


class Problem(Exception):
    """Raise it in a route. `detail` names the cause; `extra` adds members to the document."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None, **extra: Any) -> None:
        super().__init__(detail)
        self.status, self.detail, self.headers, self.extra = status, detail, headers, extra
