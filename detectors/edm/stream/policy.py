"""How one series is watched."""

import math
import re
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

Direction = Literal["both", "up", "down"]
Algorithm = Literal["edm-x", "edm-head", "edm-tail"]
Severities = Literal["auto", "major", "minor"]

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY

SHORTEST_MIN_SIZE = 6
LONGEST_WINDOW = 10_000
DEFAULT_WINDOW_IN_MIN_SIZES = 12
SHORTEST_WINDOW_IN_MIN_SIZES = 4

_NAMED_CYCLES = {"auto": DAY, "none": DAY, "hourly": HOUR, "daily": DAY, "weekly": WEEK}
_UNITS = {"s": SECOND, "m": 60 * SECOND, "h": HOUR, "d": DAY}


@dataclass(frozen=True, slots=True)
class Policy:
    """The options of the streaming detector. Raises ValueError on one that is out of range."""

    sensitivity: float = 1.0
    """From 0.25 to 4. Higher finds smaller changes sooner, and raises more false alarms."""
    window: int | None = None
    """How many samples are kept. None means 12 times `min_size`."""
    min_size: int = 18
    """How many samples a change must last. Anything shorter is a spike."""
    direction: Direction = "both"
    min_change: float = 0.0
    """The least change worth reporting, in the metric's own unit."""
    min_relative_change: float = 0.0
    """The least change worth reporting, as a share of the level before: 0.1 is 10%."""
    log: bool = False
    """Watch the logarithm, for a metric whose noise and cycle grow with its level."""
    algorithm: Algorithm = "edm-x"
    """The statistic of the permutation test that confirms a shift."""
    alpha: float = 2.0
    """The power of the distances in that statistic, in (0, 2]. EDM-X is defined for 2 alone."""
    cycle: str = "auto"
    """With "auto" it learns daily and weekly cycles. Or "none", "hourly", "daily", "weekly", or a length: "6h"."""
    severity: Severities = "auto"
    """With "auto", a breakout is major if it is large and new to the series. The others give all that severity."""
    major_relative_change: float = 0.125
    """A major breakout lies this share beyond every level that the series has held for as long."""
    major_after: str = "5m"
    """A major breakout has lasted this long, however fast samples come."""

    def __post_init__(self) -> None:
        longest = LONGEST_WINDOW // SHORTEST_WINDOW_IN_MIN_SIZES
        if not (isinstance(self.min_size, Integral) and SHORTEST_MIN_SIZE <= self.min_size <= longest):
            raise ValueError(f"min_size must be a whole number from {SHORTEST_MIN_SIZE} to {longest}")
        shortest = SHORTEST_WINDOW_IN_MIN_SIZES * self.min_size
        if not (isinstance(self.capacity, Integral) and shortest <= self.capacity <= LONGEST_WINDOW):
            raise ValueError(
                f"window must be a whole number from {shortest} "
                f"({SHORTEST_WINDOW_IN_MIN_SIZES} times min_size) to {LONGEST_WINDOW}"
            )
        if not 0.25 <= self.sensitivity <= 4:
            raise ValueError("sensitivity must be from 0.25 to 4")
        for name in ("min_change", "min_relative_change", "major_relative_change"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be 0 or more")
        for name, kind in (("direction", Direction), ("algorithm", Algorithm), ("severity", Severities)):
            if getattr(self, name) not in (choices := get_args(kind)):
                raise ValueError(f"{name} must be one of {', '.join(choices)}")
        if not 0 < self.alpha <= 2:
            raise ValueError("alpha must be above 0 and at most 2")
        if self.algorithm == "edm-x" and self.alpha != 2:
            raise ValueError("edm-x is defined for alpha 2 alone: choose the algorithm edm-head or edm-tail")
        if not 0 <= length_of(self.major_after) <= WEEK:
            raise ValueError('major_after must be a length from "0s" to "7d"')
        if not 60 * SECOND <= self.period <= 366 * DAY:
            raise ValueError(f'cycle must be {", ".join(_NAMED_CYCLES)}, or a length from "1m" to "366d"')

    def ignores(self, before: float, after: float) -> bool:
        """Whether a change is under the least that is worth reporting."""
        change = abs(after - before)
        return change == 0 or change < self.min_change or change < self.min_relative_change * abs(before)

    @property
    def capacity(self) -> int:
        """The length of the window."""
        if self.window is None:
            return min(DEFAULT_WINDOW_IN_MIN_SIZES * self.min_size, LONGEST_WINDOW)
        return self.window

    @property
    def period(self) -> int:
        """The length of the declared cycle in microseconds, a day if none is declared, or −1 if it cannot be read."""
        return _NAMED_CYCLES.get(self.cycle) or length_of(self.cycle)


def length_of(text: str) -> int:
    """A length such as "6h" in microseconds, or −1 if it cannot be read."""
    length = re.fullmatch(r"([0-9]{1,9})([smhd])", str(text))
    return int(length[1]) * _UNITS[length[2]] if length else -1
