"""Finds the inlets of all of an entry's series at once."""

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.roster import REFUSED

SPARE_BITS = 1
"""With two to four slots for each id, four in five or more have a slot to themselves."""


class Inlets:
    """A cache in front of `Roster.inlet_of`, where each look-up waits for memory several times over.

    Make another once an id has been taken out of that.
    """

    def __init__(self, inlet_of: dict[int, int]) -> None:
        self._inlet_of = inlet_of
        self._fill()

    def find(self, ids: NDArray[np.uint64]) -> NDArray[np.int32]:
        """`REFUSED` for those that have none."""
        if len(self._inlet_of) > self._refill_at:
            self._fill()
        places, known = self._places[(ids >> self._shift).view(np.int64)].astype(np.intp), self._inlet_of.get
        inlets, missed = self._inlets[places], (self._ids[places] != ids).nonzero()[0]
        inlets[missed] = [known(number, REFUSED) for number in ids[missed].tolist()]
        return inlets

    def _fill(self) -> None:
        count = len(self._inlet_of)
        bits, self._refill_at = count.bit_length() + SPARE_BITS, count + count // 16
        self._shift = np.uint64(64 - bits)  # The low bits may have chosen the partition.
        self._ids = np.array([0, *self._inlet_of], np.uint64)
        self._inlets = np.array([REFUSED, *self._inlet_of.values()], np.int32)
        self._places = np.zeros(2**bits, np.int32)
        self._places[self._ids >> self._shift] = np.arange(count + 1)
