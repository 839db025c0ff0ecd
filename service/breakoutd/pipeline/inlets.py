"""Finds the inlets of all of an entry's series at once."""

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.roster import REFUSED
from edm.kernels.jit import inline_kernel, kernel

SPARE_BITS = 1
"""There are two to four slots for each id."""


class Inlets:
    """A cache in front of `Roster.inlet_of`, where each look-up waits for memory several times over.

    Make another once an id has been taken out of that.
    """

    def __init__(self, inlet_of: dict[int, int]) -> None:
        self._inlet_of, self._refill_at = inlet_of, -1  # A shard is made on the event loop, which must call no kernel.

    def find(self, ids: NDArray[np.uint64]) -> NDArray[np.int32]:
        """`REFUSED` for those that have none."""
        if len(self._inlet_of) > self._refill_at:
            self._fill()
        inlets, ids = np.empty(len(ids), np.int32), ids.copy()  # A read-only array would compile the kernel anew.
        if _look_up(self._slots, self._ids, self._inlets, ids, inlets):
            missed, known = np.flatnonzero(inlets == REFUSED), self._inlet_of.get
            inlets[missed] = [known(number, REFUSED) for number in ids[missed].tolist()]
        return inlets

    def _fill(self) -> None:
        count = len(self._inlet_of)
        self._refill_at, self._slots = count + count // 16, np.zeros(2 ** (count.bit_length() + SPARE_BITS), np.int32)
        self._ids = np.array([0, *self._inlet_of], np.uint64)
        self._inlets = np.array([REFUSED, *self._inlet_of.values()], np.int32)
        _enter(self._slots, self._ids)


@kernel
def _enter(slots: NDArray[np.int32], ids: NDArray[np.uint64]) -> None:
    for place in range(1, len(ids)):
        slots[_slot_of(slots, ids, ids[place])] = place


@kernel
def _look_up(
    slots: NDArray[np.int32],
    ids: NDArray[np.uint64],
    inlets: NDArray[np.int32],
    wanted: NDArray[np.uint64],
    found: NDArray[np.int32],
) -> int:
    """Returns how many it does not have."""
    missed = 0
    for i in range(len(wanted)):
        place = slots[_slot_of(slots, ids, wanted[i])]
        found[i], missed = inlets[place], missed + (place == 0)
    return missed


@inline_kernel
def _slot_of(slots: NDArray[np.int32], ids: NDArray[np.uint64], number: np.uint64) -> int:
    """The slot that holds the id's place among `ids`, or else the empty one that would."""
    slot = int(np.int64(number >> np.uint64(32))) & (len(slots) - 1)  # The low bits may have chosen the partition.
    while slots[slot] and ids[slots[slot]] != number:
        slot = (slot + 1) & (len(slots) - 1)
    return slot
