"""Rules: which series are watched how."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from fnmatch import translate
from functools import cached_property, lru_cache
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from edm.stream.policy import Algorithm, Direction, Policy, Severities


@dataclass(frozen=True, slots=True)
class Treatment:
    """What is done with a series."""

    policy: Policy
    ignore: bool = False
    counter: bool | None = None
    """Whether its values are a counter's. None leaves that to the feed."""
    silence_after: int | None = None
    """In microseconds."""


class Rule(BaseModel):
    """One `[[rules]]` table. The options are those of `Policy`; one that is left out keeps its default."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    metric: str = "*"
    labels: dict[str, str] = {}
    ignore: bool = False
    type: Literal["counter", "gauge"] | None = None
    silence_after: str | None = None

    sensitivity: float | None = None
    window: int | None = None
    min_size: int | None = None
    direction: Direction | None = None
    min_change: float | None = None
    min_relative_change: float | None = None
    log: bool | None = None
    algorithm: Algorithm | None = None
    alpha: float | None = None
    cycle: str | None = None
    severity: Severities | None = None
    major_relative_change: float | None = None
    major_after: str | None = None

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        _ = self.treatment
        return self

    @cached_property
    def treatment(self) -> Treatment:
        options = {field.name: value for field in fields(Policy) if (value := getattr(self, field.name)) is not None}
        counter = None if self.type is None else self.type == "counter"
        silence_after = None if self.silence_after is None else _microseconds(self.silence_after)
        return Treatment(Policy(**options), self.ignore, counter, silence_after)

    def matches(self, metric: str, labels: Mapping[str, str]) -> bool:
        """Whether the metric fits its glob, and the series has every label named, with a value that fits."""
        if not _matcher(self.metric)(metric):
            return False
        return all(name in labels and _matcher(glob)(labels[name]) for name, glob in self.labels.items())


Function = Literal["sum", "median", "mean", "min", "max"]

PROCESS_LABELS = (
    "pod",
    "pod_name",
    "kubernetes_pod_name",
    "k8s.pod.name",
    "k8s.pod.uid",
    "container_id",
    "service.instance.id",
    "faas.instance",
    "aws.ecs.task.arn",
    "process.pid",
    "pid",
)
"""Labels whose values a restart replaces. A dot and an underscore count as the same."""


class Merge(BaseModel):
    """One `[[merge]]` table: series that are also watched as one."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    metric: str = "*"
    by: list[str] | None = None
    without: list[str] | None = None
    function: Function | None = None
    """None sums counters' rates, takes the median of gauges and pools histograms."""
    keep_members: bool = True

    @model_validator(mode="after")
    def _check_labels(self) -> Self:
        if (self.by is None) == (self.without is None):
            raise ValueError("give either `by`, the labels to keep, or `without`, the labels to merge over")
        return self

    def kept(self, metric: str, stem: str, labels: Mapping[str, str]) -> tuple[str, ...] | None:
        """The labels of a series' whole, or None if this table leaves it alone. `stem` names its histogram."""
        if not any(map(_matcher(self.metric), (metric, stem))):
            return None
        wanted = labels.keys() - (self.without or ()) if self.by is None else {*self.by, "quantile"}
        kept = tuple(name for name in labels if name in wanted)
        return kept if len(kept) < len(labels) else None


DEFAULT = Treatment(Policy())


def treatment(rules: Sequence[Rule], metric: str, labels: Mapping[str, str]) -> Treatment:
    """The treatment that the first matching rule gives, or the default."""
    for rule in rules:
        if rule.matches(metric, labels):
            return rule.treatment
    return DEFAULT


def _microseconds(length: str) -> int:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) *([smhd])", length.strip())
    seconds = float(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86_400}[match[2]] if match else 0
    if not 1 <= seconds <= 366 * 86_400:
        raise ValueError('silence_after must be a length from "1s" to "366d", such as "10m"')
    return round(seconds * 1e6)


@lru_cache(maxsize=4096)
def _matcher(glob: str) -> Callable[[str], object]:
    return re.compile(translate(glob)).match
