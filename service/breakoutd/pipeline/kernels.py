"""Compiles kernels ahead of their first use. The image's build runs this module, so that a container never compiles."""

import numpy as np

import edm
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
    edm.detect(np.repeat([0, 5], 1000) + np.random.default_rng(0).normal(size=2000))
