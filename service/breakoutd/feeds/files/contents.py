"""What reading a file gives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breakoutd.samples import SECOND, Batch

UNTIMED_START = 946_684_800 * SECOND
"""2000-01-01: so long ago that millions of values, a minute apart, still end in the past."""
UNTIMED_STEP = 60 * SECOND


@dataclass(frozen=True, slots=True)
class Contents:
    batch: Batch
    """In file order, or reversed if the file is newest first."""
    rows: NDArray[np.int64]
    """Each sample's data row in the file, counted from 0."""
    timed: bool
    """False if the file has no times. The batch's are then made up, a minute apart."""
    notes: list[str]
    """Short warnings about what was skipped or assumed."""
