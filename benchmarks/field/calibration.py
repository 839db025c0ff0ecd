"""Whether a series' `smallest_change` is true: plant that change, and see if it is an event within a day."""

from collections import Counter
from typing import Any

import numpy as np

from edm.stream.bank import Bank
from edm.stream.policy import DAY, SECOND, Policy


def smallest_changes(real: list[Any], seed: int) -> None:
    chance, tried, found = np.random.default_rng(seed), Counter[str](), Counter[str]()
    for case in real:
        known = np.isfinite(case.values)
        times, values = case.times[known] * SECOND, case.values[known]
        at = int(np.searchsorted(times, chance.integers(times[0] + DAY, times[-1] - DAY)))
        end, bank = int(np.searchsorted(times, times[at] + DAY)), Bank()
        rows = np.full(end, bank.add(Policy()))
        bank.update(rows[:at], times[:at], values[:at])
        if (status := bank.status(rows[0])).alerting:
            outcome = bank.update(rows[at:], times[at:end], values[at:end] + status.smallest_change)
            reported = any(one.direction == "up" and one.kind != "spread" for _, one in outcome.breakouts)
            tried.update((case.fleet, "all"))
            found.update((case.fleet, "all") * reported)
    for name, count in tried.items():
        print(f"{name}: {found[name] / count:.2f} of {count}")
