"""Fits history to the series that a service gets in another way: their labels, and what it already has of them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime

import httpx
import msgspec
import numpy as np

from breakoutd import clock
from breakoutd.client.http import refusal
from breakoutd.client.sending import patiently
from breakoutd.logs import series_name
from breakoutd.samples import Batch, Series

NEVER = -(2**63)
UNCHECKED = "it drops the history of any series that already has newer samples"


class _Known(msgspec.Struct):
    labels: dict[str, str]
    samples: int
    last_timestamp: datetime | None


class _Page(msgspec.Struct):
    items: list[_Known]
    next: str | None


def relabelled(batch: Batch, added: Mapping[str, str]) -> Batch:
    """A series' own label wins, as it does over an external one."""
    series = [one.labelled({**added, **one.labels}) for one in batch.series] if added else None
    return replace(batch, series=series or batch.series)


class Overlap:
    """A service drops what is older than a series' newest sample, after it has said 202. So it is asked first."""

    def __init__(self, client: httpx.Client, note: Callable[[str], None]) -> None:
        self._client, self._note = client, note
        self._known: dict[str, dict[frozenset[tuple[str, str]], _Known]] = {}
        """By metric, as it was before anything of that metric was sent."""
        self._held_back: Counter[int] = Counter()
        self._taken: dict[int, int] = {}
        self._may_ask = True
        self._told_of_labels = False

    def newer(self, batch: Batch) -> Batch:
        """The samples that the service can still use. Raises `UserError`."""
        known = list(map(self._find, batch.series))
        newest = [clock.from_datetime(one.last_timestamp) if one and one.last_timestamp else NEVER for one in known]
        usable = batch.times > np.array(newest, np.int64)[batch.which]
        counts = np.bincount(batch.which[~usable], minlength=len(known)).tolist()
        for series, one, count in zip(batch.series, known, counts, strict=True):
            if one and count and series.bound is None:
                self._held_back[series.id] += count
                self._taken[series.id] = one.samples
        return replace(batch, which=batch.which[usable], times=batch.times[usable], values=batch.values[usable])

    @property
    def held_back(self) -> int:
        return self._held_back.total()

    @property
    def missed(self) -> int:
        """Series whose history came too late, as against those that have had most of it before."""
        return sum(count > 2 * self._taken[identity] for identity, count in self._held_back.items())

    def _find(self, series: Series) -> _Known | None:
        metric = series.metric if series.bound is None else f"{series.stem}_count"  # A service lists no buckets.
        own = frozenset(series.labels.items())
        if metric not in self._known:
            self._known[metric] = {frozenset(one.labels.items()): one for one in self._listed(metric)}
            wider = next((other for other in self._known[metric] if other > own), None)
            if wider and own not in self._known[metric] and not self._told_of_labels:
                self._told_of_labels = True
                flags = " ".join(f"--label {name}={value}" for name, value in sorted(wider - own))
                self._note(
                    f"the service has {series_name(metric, dict(sorted(wider)))}, with more labels than its history, "
                    f"which therefore makes another series; {flags} adds them"
                )
        return self._known[metric].get(own)

    def _listed(self, metric: str) -> Iterator[_Known]:
        parameters = {"metric": metric, "limit": "1000"}
        while self._may_ask:
            reply = patiently(self._client, "GET", "/v1/series", params=parameters)
            if reply.status_code in (401, 403, 503):
                self._may_ask = False
                self._note(f"cannot ask the service which series it has ({reply.status_code}); {UNCHECKED}")
                return
            try:
                page = msgspec.json.decode(reply.content, type=_Page)
            except ValueError:
                raise refusal(reply, "BREAKOUTD_READ_TOKEN") from None
            yield from page.items
            if not page.next:
                return
            parameters["cursor"] = page.next
