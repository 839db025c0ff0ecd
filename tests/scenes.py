"""Small fleets in which something changes at a known moment."""

import numpy as np

from tests.workload import INTERVAL, START

MOMENT = START + 200 * INTERVAL
"""In seconds."""


def around(metric, level, reached=None, before=60, after=20, noise=1.0, delay=0, seed=0, **labels):
    """Native samples of a series that goes from `level` to `reached`, `delay` samples after `MOMENT`."""
    rows = np.arange(-before, after)
    values = np.where(rows >= delay, level if reached is None else reached, level)
    values = values + np.random.default_rng([seed, *repr((metric, labels)).encode()]).normal(0, noise, len(rows))
    return [
        {"metric": metric, "labels": labels, "timestamp": MOMENT + row * INTERVAL, "value": value}
        for row, value in zip(rows.tolist(), values.tolist(), strict=True)
    ]


def chain(**sizes):
    """`web` calls `api`, which calls `db`. That one slows down and works harder; `mail` has nothing to do with it."""
    return [
        *around("latency_ms", 80, 180, noise=3, service="web", env="prod", **sizes),
        *around("latency_ms", 40, 140, noise=2, service="api", env="prod", **sizes),
        *around("latency_ms", 10, 110, service="db", env="prod", **sizes),
        *around("latency_ms", 10, service="mail", env="prod", **sizes),
        *around("cpu", 20, 60, service="db", env="prod", **sizes),
        *(one for name in ("web", "api", "mail") for one in around("cpu", 20, service=name, env="prod", **sizes)),
    ]
