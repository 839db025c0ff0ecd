"""Compiles the kernels that the default rules use. The image's build and the Makefile run this module."""

import numpy as np

from breakoutd.pipeline.rates import Rates
from breakoutd.samples import Kind, Series
from edm.stream import bank


def compile_pipeline() -> None:
    """Blocks. Loads from the cache where it can."""
    bank.compile_kernels()
    rates = Rates()
    rates.add(0, Series.of("warm_up", kind=Kind.COUNTER), None)
    rates.convert(np.zeros(2, np.int32), np.arange(2, dtype=np.int64), np.zeros(2))


if __name__ == "__main__":
    compile_pipeline()
