"""Series that end in the present, so that their breakouts are open."""

import time

import numpy as np

INTERVAL = 5
LENGTH, STEP, RETURN = 420, 260, 340


def live(metric="cpu", seed=0, **labels):
    """Native samples that step up from 40 to 60 at row `STEP`, and back at `RETURN`. Most are exactly that."""
    rows = np.arange(LENGTH)
    values = np.random.default_rng(seed).normal(40, 0.55, LENGTH) + 20 * ((rows >= STEP) & (rows < RETURN))
    start = int(time.time()) - LENGTH * INTERVAL
    return [
        {"metric": metric, "labels": labels, "timestamp": start + row * INTERVAL, "value": round(value)}
        for row, value in enumerate(values.tolist())
    ]
