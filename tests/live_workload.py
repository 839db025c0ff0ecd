"""Series that end in the present, so that their breakouts are open."""

import time

import numpy as np

INTERVAL = 5
LENGTH, STEP, RETURN = 420, 260, 340
MAJOR = 80
"""A `size` that pages. In a series this young, the default is minor."""


def live(metric="cpu", seed=0, size=20, **labels):
    """Native samples that step up from 40 by `size` at row `STEP`, and back at `RETURN`. Most are exactly that."""
    rows = np.arange(LENGTH)
    values = np.random.default_rng(seed).normal(40, 0.55, LENGTH) + size * ((rows >= STEP) & (rows < RETURN))
    start = int(time.time()) - LENGTH * INTERVAL
    return [
        {"metric": metric, "labels": labels, "timestamp": start + row * INTERVAL, "value": round(value)}
        for row, value in enumerate(values.tolist())
    ]
