"""Compiles the kernels that the default rules use. The image's build and the Makefile run this module."""

from collections import Counter

import numpy as np

from breakoutd.pipeline.counters.rates import Rates
from breakoutd.pipeline.derived.parts import BUCKET, OWN, SHARE, Parts, parted
from breakoutd.pipeline.derived.reports import quantile_of
from breakoutd.pipeline.flow import flow_of, joined
from breakoutd.pipeline.inlets import Inlets
from breakoutd.pipeline.timeline import Timeline
from breakoutd.runtime.compiling import DECISIONS, sharing_compilation
from breakoutd.samples import Kind, Series
from edm.stream import bank, movement


def compile_pipeline() -> None:
    """Blocks. Loads from the cache where it can."""
    with sharing_compilation(DECISIONS, "breakoutd.runtime.kernels:compile_merging"):
        timeline, rates = Timeline(), Rates()
        timeline.add(0)
        rates.add(0, Series.of("warm_up", kind=Kind.COUNTER))
        rates.take(timeline.check(flow_of([0], 0, 0.0), np.zeros(1, np.int64), Counter()))
        Inlets({}).find(np.zeros(1, np.uint64))
        bank.compile_kernels()
        movement.compile_kernels()
        compile_merging()


def compile_merging() -> None:
    parts, nothing = Parts([0.5], lambda _: None, lambda *_: None), flow_of([], 0, 0.0)
    parts.groups.take(nothing, parts.lanes[SHARE].records, [], 0)
    parts.histograms.take(nothing, parts.lanes[BUCKET].records)
    parts.histograms.quantiles([], 0.5)
    quantile_of(parts.histograms.cells, 0.5)
    own, shares, _, _ = parted(np.array([OWN, SHARE], np.int32), np.zeros(2, np.int64), np.zeros(2))
    joined(own, shares)


if __name__ == "__main__":
    compile_pipeline()
