"""A wavelet matrix over ranks: built in O(n log n), it gives any order statistic of any slice in O(log n)."""

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import Ints


@kernel
def build(ranks: Ints) -> Ints:
    """A row for each bit of the ranks, highest first: how many of the first `i` entries have that bit clear."""
    count = len(ranks)
    levels = 1
    while 1 << levels < count:
        levels += 1
    zeros = np.empty((levels, count + 1), np.int32)
    entries, ones = np.empty(count, np.int32), np.empty(count, np.int32)
    for i in range(count):
        entries[i] = ranks[i]
    for level in range(levels):
        shift, clear = levels - 1 - level, 0
        for i in range(count):
            zeros[level, np.uint64(i)] = clear
            entry = entries[np.uint64(i)]
            # Writing to both halves spares a branch that would be mispredicted half the time.
            entries[np.uint64(clear)] = ones[np.uint64(i - clear)] = entry
            clear += 1 - ((entry >> shift) & 1)
        zeros[level, count] = clear
        for i in range(count - clear):
            entries[np.uint64(clear + i)] = ones[np.uint64(i)]
    return zeros


@inline_kernel
def _descend(zeros: Ints, level: int, start: int, end: int, place: int) -> tuple[int, int, int, int]:
    # Unsigned indexes spare Numba's check for negative ones.
    before, through = zeros[level, np.uint64(start)], zeros[level, np.uint64(end)]
    total = zeros[level, zeros.shape[1] - 1]
    one = (through - before - 1 - place) >> 63  # All bits set where the wanted rank has a 1 here.
    start = before + (one & (total + start - 2 * before))
    end = through + (one & (total + end - 2 * through))
    return start, end, place - (one & (through - before)), one & 1


@inline_kernel
def select_pair(zeros: Ints, start: int, end: int, low: int, high: int) -> tuple[int, int]:
    """The ranks at places `low` and `high` of the sorted slice. Two descents at once hide each other's latency."""
    low_start, low_end, high_start, high_end = start, end, start, end
    low_rank = high_rank = 0
    for level in range(len(zeros)):
        low_start, low_end, low, low_bit = _descend(zeros, level, low_start, low_end, low)
        high_start, high_end, high, high_bit = _descend(zeros, level, high_start, high_end, high)
        low_rank, high_rank = 2 * low_rank + low_bit, 2 * high_rank + high_bit
    return low_rank, high_rank
