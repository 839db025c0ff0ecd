"""Compiles the kernels that the default rules use. The image's build and the Makefile run this module."""

from collections import Counter

import numpy as np

from breakoutd.pipeline.counters.rates import Rates
from breakoutd.pipeline.flow import flow_of
from breakoutd.pipeline.timeline import Timeline
from breakoutd.samples import Kind, Series
from edm.stream import bank, movement


def compile_pipeline() -> None:
    """Blocks. Loads from the cache where it can."""
    bank.compile_kernels()
    movement.compile_kernels()
    timeline, rates = Timeline(), Rates()
    timeline.add(0)
    rates.add(0, Series.of("warm_up", kind=Kind.COUNTER))
    rates.take(timeline.check(flow_of([0], 0, 0.0), np.zeros(1, np.int64), Counter()))


if __name__ == "__main__":
    compile_pipeline()
