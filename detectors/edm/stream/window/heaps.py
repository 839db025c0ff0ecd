"""The exact median of a sliding set of samples, by an indexed pair of heaps. Every change takes logarithmic time.

A pair lies around a `centre` in a series' heap array. Place 0 holds the median. Places 1, 2, … are a min-heap of the
larger samples, and −1, −2, … a max-heap of the smaller. Every sample knows its place, so any one can be replaced.
"""

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.stream.state.layout import Series, heaps_of, places_of, residuals_of


@inline_kernel
def next_place(size: int) -> int:
    """The place that a pair of `size` samples grows into: 0, −1, 1, −2, 2, …"""
    return -((size + 1) // 2) if size % 2 else size // 2


@inline_kernel
def median(series: Series, centre: int, size: int) -> float:
    heap, keys = heaps_of(series), residuals_of(series)
    return (np.float64(keys[heap[centre]]) + keys[heap[centre - 1 + size % 2]]) / 2  # type: ignore[no-any-return]


@kernel
def put(series: Series, centre: int, size: int, place: int, slot: int) -> None:
    """Put the sample in `slot` at `place`, in the stead of what was there, and restore the order of all `size`."""
    heap, keys, places = heaps_of(series), residuals_of(series), places_of(series)
    key = keys[slot]
    side = 1 if place > 0 else -1
    while place != 0:
        parent = side * (side * place >> 1)
        other = heap[centre + parent]
        if side * key >= side * keys[other]:
            break
        heap[centre + place], places[other] = other, place
        place = parent
    if place == 0:
        side = 1 if size > 2 and key > keys[heap[centre + 1]] else -1
    last = (size - 1) // 2 if side > 0 else size // 2
    child = max(2 * side * place, 1)
    while child <= last:
        sibling = min(child + (child > 1), last)
        child += side * keys[heap[centre + side * sibling]] < side * keys[heap[centre + side * child]]
        other = heap[centre + side * child]
        if side * keys[other] >= side * key:
            break
        heap[centre + place], places[other] = other, place
        place, child = side * child, 2 * child
    heap[centre + place], places[slot] = slot, place
