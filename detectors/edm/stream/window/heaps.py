"""The exact median of a sliding set of samples, by an indexed pair of heaps. Every change takes logarithmic time.

A pair lies around a `centre` in a series' heap array. Place 0 holds the median. Places 1, 2, … are a min-heap of the
larger samples, and −1, −2, … a max-heap of the smaller. Every sample knows its place, so any one can be replaced.
"""

from typing import Any

import numpy as np

from edm.kernels.jit import inline_kernel, shared_kernel
from edm.kernels.order_statistics import in_order
from edm.stream.state.layout import NARROW, Series, heaps_of, places_of, residuals_of


@inline_kernel
def next_place(size: int) -> int:
    """The place that a pair of `size` samples grows into: 0, −1, 1, −2, 2, …"""
    return -((size + 1) // 2) if size % 2 else size // 2


@inline_kernel
def median(series: Series, centre: int, size: int) -> float:
    keys = residuals_of(series)
    return (np.float64(keys[_slot_at(series, centre)]) + keys[_slot_at(series, centre - 1 + size % 2)]) / 2  # type: ignore[no-any-return]


@inline_kernel
def place_of(series: Series, centre: int, slot: int) -> int:
    at = places_of(series, np.uint8)[slot] if series.width == NARROW else places_of(series, np.uint16)[slot]
    return at - centre  # type: ignore[no-any-return]


@inline_kernel
def _slot_at(series: Series, at: int) -> Any:
    index = np.uint64(at)  # Unsigned indexes are not checked for being negative.
    return heaps_of(series, np.uint8)[index] if series.width == NARROW else heaps_of(series, np.uint16)[index]


@shared_kernel
def put(series: Series, centre: int, size: int, place: int, slot: int) -> None:
    """Put the sample in `slot` at `place`, in the stead of what was there, and restore the order of all `size`."""
    if series.width == NARROW:
        _put(heaps_of(series, np.uint8), places_of(series, np.uint8), residuals_of(series), centre, size, place, slot)
    else:
        _put(heaps_of(series, np.uint16), places_of(series, np.uint16), residuals_of(series), centre, size, place, slot)


@inline_kernel
def _put(heap: Any, places: Any, keys: Any, centre: int, size: int, place: int, slot: int) -> None:
    side = 1 if place > 0 else -1
    key = _key(keys, slot, side)
    while place != 0:
        parent = (place + (place < 0)) >> 1
        other = heap[np.uint64(centre + parent)]
        if key >= _key(keys, other, side):
            break
        heap[np.uint64(centre + place)], places[other] = other, centre + place
        place = parent
    if place == 0:
        side = 1 if size > 2 and _key(keys, slot, 1) > _key(keys, heap[np.uint64(centre + 1)], 1) else -1
    key, last = _key(keys, slot, side), (size - 1) // 2 if side > 0 else size // 2
    child = 2 * place if place else side
    while side * child <= last:
        sibling = child + side if place != 0 and side * child < last else child
        first_key = _key(keys, heap[np.uint64(centre + child)], side)
        second_key = _key(keys, heap[np.uint64(centre + sibling)], side)
        lead = (second_key - first_key) >> 63  # All bits are set if it is the sibling. A branch would often be missed.
        if first_key + (lead & (second_key - first_key)) >= key:
            break
        child += lead & side
        other = heap[np.uint64(centre + child)]
        heap[np.uint64(centre + place)], places[other] = other, centre + place
        place, child = child, 2 * child
    heap[np.uint64(centre + place)], places[np.uint64(slot)] = slot, centre + place


@inline_kernel
def _key(keys: Any, slot: int, side: int) -> Any:
    """Least at the top of the heap on that side."""
    return in_order(np.float32(keys[np.uint64(slot)]).view(np.int32), 32) ^ (side >> 1)
