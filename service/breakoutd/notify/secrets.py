"""Keeps labels that can hold secrets out of what is sent to other systems."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

Model = TypeVar("Model", bound=BaseModel)

SECRET_NAME = re.compile(
    r"(^|_)(command(_?(args|line))?|cmd_?line|args|argv|connection_?string|dsn|url_(full|query)|http_(url|target)"
    r"|db_(statement|query_text)|token|(api|access|private|secret)_?key|authorization|cookie)$"
    r"|passw(or)?d|(^|_)secret$|credential|environment_variable|(request|response)_header_|query_parameter_"
)
"""Matched with `_` for all punctuation, since exporters write OpenTelemetry's names both ways."""
HARMLESS = ("command", "secret")
"""Alone, these are a database's verb and a Kubernetes object's name."""
IN_A_URL = re.compile(r"(?<=://)[^/@\s]*@")


def without_secrets(labels: Mapping[str, str]) -> dict[str, str]:
    """Also takes the user and password out of a URL."""
    return {
        name: IN_A_URL.sub("", value)
        for name, value in labels.items()
        if name in HARMLESS or not SECRET_NAME.search(re.sub(r"\W", "_", name.lower()))
    }


def scrubbed(model: Model) -> Model:
    """A copy without secrets in any set of labels, at any depth."""
    return model.model_copy(update={name: _scrub(value) for name, value in model})


def _scrub(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return scrubbed(value)
    if isinstance(value, list):
        return [_scrub(item) for item in value]
    return without_secrets(value) if isinstance(value, dict) else value
