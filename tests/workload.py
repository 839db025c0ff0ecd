"""Seeded series with steps in them, in each form that a test needs."""

import json

import numpy as np

from breakoutd.samples import SECOND, Batch, Series

START = 1_704_067_200
INTERVAL = 60


def stepped(metric="cpu", length=500, at=300, size=20, seed=0, **labels):
    """Native samples of one series that steps at row `at`."""
    values = np.random.default_rng(seed).normal(50, 1, length) + size * (np.arange(length) >= at)
    return [
        {"metric": metric, "labels": labels, "timestamp": START + row * INTERVAL, "value": round(value, 4)}
        for row, value in enumerate(values.tolist())
    ]


def fleet(count, length=500, seed=0):
    """Interleaved series, oldest first. Their steps are spread over the run, so any stretch of it matters."""
    places = np.linspace(180, length - 60, count).astype(int)
    series = [stepped("load", length, at, seed=seed + n, host=f"host-{n}") for n, at in enumerate(places)]
    return [sample for moment in zip(*series, strict=True) for sample in moment]


def messages(samples):
    return [json.dumps(sample).encode() for sample in samples]


def save(samples, path):
    path.write_bytes(b"\n".join(messages(samples)))
    return path


def as_batch(samples):
    owners = [Series.of(sample["metric"], sample["labels"]) for sample in samples]
    places = {}
    which = [places.setdefault(series.id, len(places)) for series in owners]
    return Batch(
        list({series.id: series for series in owners}.values()),
        np.array(which, np.int32),
        np.array([sample["timestamp"] * SECOND for sample in samples], np.int64),
        np.array([sample["value"] for sample in samples], float),
    )


def in_pieces(items, count):
    size = -(-len(items) // count)
    return [items[start : start + size] for start in range(0, len(items), size)]


def by_id(events):
    return {event["id"]: event for event in events}
