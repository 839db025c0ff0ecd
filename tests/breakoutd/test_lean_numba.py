import subprocess
import sys
from typing import get_args

from edm.stream.policy import Algorithm

PROGRAM = """
import sys
import numba
import numpy as np
from numba.core.runtime import nrtdynmod
from breakoutd.runtime.kernels import compile_pipeline
from breakoutd.runtime.lean_numba import keep_numba_lean
from edm import StreamDetector

compiled, compile_runtime = [], nrtdynmod.compile_nrt_functions
nrtdynmod.compile_nrt_functions = lambda context: compiled.append(1) or compile_runtime(context)
if sys.argv[1:]:
    keep_numba_lean()
compile_pipeline()
values = np.random.default_rng(0).normal(size=400) + 10 * (np.arange(400) >= 300)
for algorithm in ALGORITHMS:
    detector = StreamDetector(algorithm=algorithm)
    print([found.after for found in map(detector.update, range(400), values) if found])
print(len(compiled))
print(numba.njit(lambda count: np.ones(count).cumsum()[-1])(3), len(compiled))
""".replace("ALGORITHMS", repr(get_args(Algorithm)))


def test_cached_kernels_find_the_same_without_the_compiler_which_still_works():
    usual, lean = (
        subprocess.check_output([sys.executable, "-c", PROGRAM, *flag], text=True).splitlines()
        for flag in ([], ["lean"])
    )
    assert lean[:-2] == usual[:-2] and "[]" not in usual
    assert lean[-2:] == ["0", "3.0 1"]
