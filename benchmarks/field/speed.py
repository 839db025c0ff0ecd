"""What a sample of real telemetry costs, its candidates and breakouts included, beside Twitter's implementation."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from benchmarks.accuracy.peers import twitter_multi
from benchmarks.field.detectors import breakouts
from benchmarks.stream_speed import PEER_EVERY, PEER_WINDOW, timed
from edm.stream.bank import compile_kernels

WINDOWS_A_SERIES = 6


def cost_of_a_sample(real: list[Any]) -> None:
    """In CPU time. The two take turns at each series, and the peer is timed on a few of its windows."""
    compile_kernels()
    totals: dict[str, Any] = defaultdict(float)
    for case in real:
        values = case.values[np.isfinite(case.values)]
        starts = np.linspace(0, len(values) - PEER_WINDOW, WINDOWS_A_SERIES, dtype=int)
        peer = np.mean([timed(partial(twitter_multi, values[at:][:PEER_WINDOW], PEER_EVERY, 0.008)) for at in starts])
        own = timed(partial(breakouts, case.times, case.values))
        totals[case.fleet] += np.array([len(values), own, peer * len(values) / PEER_EVERY])
    for name, (samples, own, peer) in totals.items():
        print(f"{name}: {own / samples * 1e6:.2f} µs, 1/{peer / own:.0f} of the peer's {peer / samples * 1e6:.0f} µs")
