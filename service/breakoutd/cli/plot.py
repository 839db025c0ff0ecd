"""The picture that `breakoutd detect --plot` draws: each series, its segments' medians and its breakouts."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from breakoutd.errors import UserError

if TYPE_CHECKING:
    from breakoutd.offline.hindsight import Analysed

FORMATS = (".png", ".svg", ".pdf")
MOST_PANELS = 12
"""More would not be legible. Series with breakouts go first."""
MOST_POINTS = 4000
"""About two for each pixel. A longer series is drawn as the least and greatest value of each stretch."""
LONGEST_TITLE = 110
HEADROOM = 3
"""Spikes are cut off where they would stretch the axis to more than this many times the span of the other values."""
SERIES, MEDIAN, BREAKOUT = "#8da2b8", "#12355b", "#d1495b"


def check(path: Path) -> None:
    """Refuse now what `draw` could not do after the analysis."""
    if find_spec("matplotlib") is None:
        raise UserError("--plot needs matplotlib: install the extra 'breakoutd[plot]', or matplotlib itself")
    if path.suffix.lower() not in FORMATS:
        raise UserError(f"cannot draw {path}: the name must end in {', '.join(FORMATS)}")
    if not path.parent.is_dir():
        raise UserError(f"cannot draw {path}: the folder {path.parent} does not exist")


def draw(results: "list[Analysed]", timed: bool, path: Path) -> str:
    """Write the picture, and return a line that says what it shows."""
    from matplotlib.figure import Figure

    drawable = [result for result in results if len(result.values)]
    shown = sorted(drawable, key=lambda result: not result.breakouts)[:MOST_PANELS]
    if not shown:
        raise UserError(f"cannot draw {path}: there are no samples")
    figure = Figure(figsize=(12, 1.2 + 2.6 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for panel, result in zip(panels, shown, strict=True):
        _draw_series(panel, result, timed)
    panels[-1].set_xlabel("time (UTC)" if timed else "row")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script is drawn as boxes.
            figure.savefig(path, dpi=130)
    except (OSError, ValueError, OverflowError) as error:
        raise UserError(f"cannot draw {path}: {getattr(error, 'strerror', None) or error}") from None
    return f"Drew {path}" + (
        f", with {len(shown)} of the {len(results):,} series." if len(shown) < len(results) else "."
    )


def _draw_series(panel: Any, result: "Analysed", timed: bool) -> None:
    from matplotlib.dates import ConciseDateFormatter

    places = result.times.astype("datetime64[us]") if timed else result.rows
    kept = _extremes(result.values)
    panel.plot(places[kept], result.values[kept], color=SERIES, linewidth=0.7, label="samples")
    splits = [found.index for found in result.breakouts]
    medians = [np.median(segment) for segment in np.split(result.values, splits)]
    panel.hlines(medians, places[[0, *splits]], places[[*splits, -1]], MEDIAN, linewidth=2, zorder=3, label="median")
    if splits:
        across = panel.get_xaxis_transform()
        panel.vlines(places[splits], 0, 1, BREAKOUT, "dashed", linewidth=1.2, transform=across, label="breakout")
    name = result.name if len(result.name) <= LONGEST_TITLE else result.name[:LONGEST_TITLE] + "…"
    panel.set_title(name, loc="left", fontsize=11, parse_math=False)
    count = f"{len(splits) or 'no'} breakout{'' if len(splits) == 1 else 's'}"
    panel.set_title(count + _cut_spikes(panel, result.values, medians), loc="right", fontsize=9, color="dimgray")
    panel.spines[["top", "right"]].set_visible(False)
    panel.margins(x=0.005)
    if timed:
        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]


def _extremes(values: Any) -> Any:
    """The positions of enough values to draw the same line."""
    size = 2 * len(values) // MOST_POINTS
    if size < 3:
        return np.arange(len(values))
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(0, len(values), size)
    return np.unique([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])


def _cut_spikes(panel: Any, values: Any, medians: list[Any]) -> str:
    """Keep a few huge spikes from flattening the rest, and say so."""
    usual = [*np.percentile(values, [5, 95]), *medians]
    low, high = min(usual), max(usual)
    span = high - low
    if span == 0 or np.ptp(values) <= 2 * HEADROOM * span:
        return ""
    room = (HEADROOM - 1) / 2 * span
    low, high = max(low - room, values.min() - span / 10), min(high + room, values.max() + span / 10)
    panel.set_ylim(low, high)
    return f"; {np.count_nonzero((values < low) | (values > high)):,} off the scale"
