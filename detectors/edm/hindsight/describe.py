"""From confirmed changes to breakouts whose `before`, `after` and `change` tell one story."""

from dataclasses import replace

import numpy as np

from edm.hindsight.confirm import Change
from edm.inputs import Floats, Present, middle
from edm.results import Breakout, with_medians

# A step that was measured without its trend or cycle must show this share of its size in the values themselves.
VISIBLE = 0.25
# Medians of fewer values than this could be a spike's.
NARROWEST = 3


def describe(series: Present, changes: list[Change], unit: float, adjusted: bool) -> list[Breakout]:
    """`unit` is that of the changes' sizes, and `adjusted` says that they were measured without a cycle."""
    while changes:
        splits = np.searchsorted(series.rows, [change.row for change in changes]).tolist()
        sizes = [float(change.size) * unit for change in changes]
        own = [size if change.sloped or adjusted else None for change, size in zip(changes, sizes, strict=True)]
        segments = np.split(series.values, splits)
        breakouts = [
            _borne_out(found, sizes[at], segments[at], segments[at + 1])
            for at, found in enumerate(with_medians(series, splits, [change.p_value for change in changes], own))
        ]
        if all(breakouts):
            return [found for found in breakouts if found]
        changes = [change for change, found in zip(changes, breakouts, strict=True) if found]
    return []


def _borne_out(found: Breakout, size: float, earlier: Floats, later: Floats) -> Breakout | None:
    """On a trend, a cycle or a recovery, whole segments' medians can contradict the step. Nearer ones serve then."""
    way = 1 if size > 0 else -1
    # No fall takes more than there was, unless the series does go below zero.
    through_zero = found.before + found.change < 0 <= min(earlier.min(), later.min())
    if way * (found.after - found.before) > 0 and not through_zero:
        return found
    widths = NARROWEST * 2 ** np.arange(max(len(earlier), len(later)).bit_length())
    levels = [(middle(earlier[-width:]), middle(later[:width])) for width in widths.tolist()]
    shown = [(before, after) for before, after in levels if way * (after - before) >= VISIBLE * abs(size)]
    if not shown:
        return None
    before, after = min(shown, key=lambda pair: abs(pair[1] - pair[0] - size))
    return replace(found, before=before, after=after, change=after - before)
