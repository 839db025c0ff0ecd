"""Which series are also watched as one, by `process_labels` and `[[merge]]`.

A member stays in its own partition of the samples log. A copy of each sample, its share, goes to the partition of
the whole. The share's key says how to merge it, so a shard needs no settings to agree with the router.
"""

import re
import threading
import time
from collections.abc import Collection, Mapping
from hashlib import blake2b
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.feeds.pending import ENTRY_BYTES, FORGET_SECONDS, FULL_BYTES
from breakoutd.pipeline.flow import with_room
from breakoutd.rules import Function
from breakoutd.samples import BUCKETS, ODD_MULTIPLIER, Kind, Series
from breakoutd.settings import Settings

COMPANIONS = re.compile(
    r"instance|node|uid|host_(?:name|id|ip)|(?:k8s_)?pod_(?:id|ip|uid|start_time)|k8s_(?:node|replicaset)_.*"
    r"|(?:.*_)?(?:version|revision|image|hash)|(?:.*_)?image_(?:id|names?|spec|tags?)|container_id|process_.*"
    r"|k8s_container_restart_count|aws_ecs_task_id|cloud_availability_zone|os_description"
)
"""Labels that change with a process, but may also be all that tells two machines or two products apart."""
UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
"""OpenTelemetry's `service.instance.id` reaches Prometheus as `instance`."""
NOT_OF_A_SERVICE = re.compile(r"^node_|start_?time|uptime|timestamp|(?:^|[_.])(?:created|pid|last[_.].*time)(?:$|[_.])")
"""A machine's exporter may run in a pod, but the machine outlives it. And any restart moves a start time."""


class Share(msgspec.Struct, frozen=True, array_like=True):
    """How a member is merged."""

    kept: tuple[str, ...]
    """The labels of the whole."""
    function: Function | None = None
    alone: bool = False
    """Whether the member's own quantiles are made from this share too. That spares its buckets a second journey."""

    def whole(self, member: Series) -> Series:
        labels = member.labels
        return Series.of(member.metric, {name: labels[name] for name in self.kept}, member.kind)


DESTINATION = np.dtype(
    [("multiplier", "u8"), ("salt", "u8"), ("route", "u8"), ("copies", "u4"), ("later_key", "?"), ("sent_whole", "?")],
    align=True,
)
"""Where a series or its share goes. Its id there is the series' own times `multiplier`, plus `salt`.

A series has `copies` of these, one after the other. The first may have a `multiplier` of 1, which stands for the
series itself, with its own key and route."""
LAST_KIND_OF_FORMAT_1 = Kind.RATE


class Plans(NamedTuple):
    firsts: NDArray[np.intp]
    """For each series, the place below of its first copy."""
    keys: NDArray[np.object_]
    destinations: NDArray[np.void]


class Merging:
    """Long-lived, since it remembers its answers as a decoder does its series. Any thread may use it."""

    def __init__(self, settings: Settings | None = None) -> None:
        """With no settings, it merges nothing."""
        self._tables = settings.merge if settings else []
        self._process_labels = {_plain(name) for name in (settings.process_labels if settings else ())}
        self._lock = threading.Lock()
        self._forget()

    def plans(self, series: list[Series]) -> Plans:
        """The copies of these series that go to the log. The buckets of a histogram have one key, and so one plan."""
        with self._lock:
            if self._bytes > FULL_BYTES or time.monotonic() > self._forget_at:
                self._forget()
            known = self._firsts.get
            firsts = np.array([known(one.key) or self._plan(one) for one in series], np.intp)
            return Plans(firsts, self._keys, self._destinations)

    def shares(self, series: Series) -> tuple[list[Share], bool]:
        """The wholes that a series is a member of, and whether it is also watched alone."""
        found: dict[tuple[str, ...], Share] = {}
        labels, alone = series.labels, True
        for table in self._tables:
            if (kept := table.kept(series.metric, series.stem, labels)) is not None:
                found.setdefault(kept, Share(kept, table.function))
                alone &= table.keep_members
        if not found and (passing := self._passing(labels)) and not NOT_OF_A_SERVICE.search(series.metric):
            return [Share(tuple(name for name in labels if name not in passing))], True
        return list(found.values()), alone

    def _forget(self) -> None:
        self._firsts: dict[bytes, int] = {}
        self._unmerged: dict[tuple[int, ...], int] = {}
        """The series that are in no whole share a few plans."""
        self._keys, self._destinations, self._size = np.zeros(1, object), np.zeros(1, DESTINATION), 1
        self._bytes, self._forget_at = 0, time.monotonic() + FORGET_SECONDS

    def _passing(self, labels: Mapping[str, str]) -> set[str]:
        """The labels that will not outlive the process."""
        if not (own := naming_a_process(labels, self._process_labels)):
            return own
        if labels.get("id", "").startswith("/"):  # cAdvisor names a container by its control group.
            own |= {"id", "name"}
        return own | {name for name in labels if COMPANIONS.fullmatch(_plain(name))}

    def _plan(self, series: Series) -> int:
        shares, alone = self.shares(series)
        if shares and alone and series.kind in BUCKETS:
            shares[0], alone = msgspec.structs.replace(shares[0], alone=True), False
        copies, sent_whole = alone + len(shares), series.kind in (Kind.SNAPSHOT, Kind.DELTA_SNAPSHOT)
        plan = [(b"", (1, 0, 0, copies, series.kind > LAST_KIND_OF_FORMAT_1, sent_whole))] if alone else []
        for share in shares:
            text, route = msgspec.json.encode(share), share.whole(series).route
            salt = int.from_bytes(blake2b(text, digest_size=8).digest())
            plan.append((series.key + b"\t" + text, (ODD_MULTIPLIER, salt, route, copies, True, sent_whole)))
        first = self._size if shares else self._unmerged.setdefault(plan[0][1], self._size)
        if first == self._size:
            self._size += copies
            self._keys, self._destinations = (with_room(one, self._size) for one in (self._keys, self._destinations))
            for place, (key, destination) in enumerate(plan, first):
                self._keys[place], self._destinations[place] = key, destination
        self._firsts[series.key] = first
        self._bytes += ENTRY_BYTES + len(series.key) + sum(len(key) for key, _ in plan)
        return first


def naming_a_process(labels: Mapping[str, str], process_labels: Collection[str]) -> set[str]:
    """Those of the labels that do. `process_labels` are spelled with `_` for `.`."""
    own = {name for name in labels if _plain(name) in process_labels}
    is_instance_id = "service_instance_id" in process_labels and UUID.fullmatch(labels.get("instance", ""))
    return own | {"instance"} if is_instance_id else own


def read_key(key: bytes) -> tuple[Series, Share | None]:
    """The series that a key of the samples log names, and its share if it is a copy. JSON holds no tab."""
    own, _, share = key.partition(b"\t")
    return Series.from_key(own), _SHARE.decode(share) if share else None


_SHARE = msgspec.json.Decoder(Share)


def _plain(label: str) -> str:
    return label.replace(".", "_")
