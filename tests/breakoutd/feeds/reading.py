"""Decoding, with results that are easy to compare."""

from collections import Counter
from typing import NamedTuple

from breakoutd.feeds.decoder import Decoder

NEW_YEAR = 1_704_067_200_000_000
DEFAULT = NEW_YEAR + 999_000_000


class Record(NamedTuple):
    value: bytes | None
    timestamp: int = DEFAULT // 1000


class Read(NamedTuple):
    samples: list
    rejected: list
    """Reason and position."""
    dropped: Counter
    kinds: dict
    details: str


def samples_of(batch):
    columns = zip(batch.which.tolist(), batch.times.tolist(), batch.values.tolist(), strict=True)
    labels = [one.labels | ({} if one.bound is None else {"le": one.bound}) for one in batch.series]
    return [(batch.series[which].metric, labels[which], time, value) for which, time, value in columns]


def read(payload, format=None, **globs):
    """Decodes it twice, since a series that is known takes another path than a new one."""
    decoder, results = Decoder(**globs), []
    for _ in range(2):
        rejections = decoder.decode(payload.encode() if isinstance(payload, str) else payload, DEFAULT, format)
        batch, dropped = decoder.take()
        details = " ".join(rejection.detail for rejection in rejections)
        assert "reader failed" not in details
        assert sorted(set(batch.which.tolist())) == list(range(len({series.id for series in batch.series})))
        rejected = [(rejection.reason, rejection.position) for rejection in rejections]
        results.append(Read(samples_of(batch), rejected, dropped, {s.metric: s.kind for s in batch.series}, details))
    assert results[0] == results[1]
    return results[0]
