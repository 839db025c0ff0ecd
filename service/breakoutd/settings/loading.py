"""Reads settings: flags first, then `BREAKOUTD_*` variables, then a TOML file."""

import os
import re
import tomllib
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import EnvSettingsSource, SettingsError

from breakoutd.errors import UserError
from breakoutd.rules import Merge, Rule
from breakoutd.settings.model import NAMES, PREFIX, SECRETS, Settings

NOT_SETTINGS = re.compile(r"config|test_.*|(.*_)?service_(host|port.*)|(.*_)?port_\d+_tcp.*")
"""Variables under the prefix that belong to the test suite, or that Kubernetes sets for a Service of this name."""


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Flags that are None were not given. Raises `UserError`, whose message never holds a secret."""
    if config is None and (named := os.environ.get(f"{PREFIX}CONFIG")):
        config = Path(named)
    layers = [_from_file(config) if config else {}, _from_variables()]
    given = {name: value for layer in layers for name, value in _with_secrets_read(layer).items()}
    try:
        return Settings(**given | {name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        raise UserError(_explain(error.errors()[0])) from None


def _from_file(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None
    for name in values.keys() - NAMES:
        raise UserError(f"unknown setting {name!r} in {path}; {_hint(name, NAMES)}")
    return values


def _from_variables() -> dict[str, Any]:
    variables = {name.upper(): value for name, value in os.environ.items() if name.upper().startswith(PREFIX)}
    for variable in variables:
        name = variable.removeprefix(PREFIX).lower()
        if name not in NAMES and not NOT_SETTINGS.fullmatch(name):
            raise UserError(f"unknown setting {variable}; {_hint(variable, [PREFIX + n.upper() for n in NAMES])}")
    try:
        values = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise UserError(f"{error}: give it as JSON") from None
    if str(values.get("port")).startswith("tcp://"):  # Kubernetes again.
        values["port"] = Settings.model_fields["port"].default
    files = {f"{secret}_file": variables.get(f"{PREFIX}{secret.upper()}_FILE") for secret in SECRETS}
    return values | {name: path for name, path in files.items() if path}


def _with_secrets_read(values: dict[str, Any]) -> dict[str, Any]:
    for secret in SECRETS:
        if path := values.pop(f"{secret}_file", None):
            values[secret] = _read_text(Path(str(path))).strip()
        if values.get(secret) == "":
            raise UserError(f"setting {secret} is empty")
    return values


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"cannot read {path}: save it as UTF-8") from None


def _explain(problem: ErrorDetails) -> str:
    place = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in problem["loc"]).lstrip(".")
    if problem["type"] == "extra_forbidden":
        known = Merge.model_fields if place.startswith("merge") else Rule.model_fields
        return f"unknown setting {place}; {_hint(str(problem['loc'][-1]), known)}"
    return f"{f'setting {place}' if place else 'settings'}: {problem['msg'].removeprefix('Value error, ')}"


def _hint(name: str, known: Iterable[str]) -> str:
    close = get_close_matches(name, list(known), n=1)
    return f"did you mean {close[0]}?" if close else "docs/configuration.md lists the settings"
