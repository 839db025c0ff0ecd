"""Find the cycles in a series from its values alone, and estimate them without the steps leaking in."""

import numpy as np

from edm.inputs import Floats, Indexes

MIN_REPEATS = 3
# A peak in the spectrum is worth a look if it is this many times the median power around it. Noise tops that in
# about one frequency in 5,000.
PEAK = 12
# The strongest frequency may be a harmonic, as a day is of a week.
MAX_HARMONIC = 8
# A cycle must predict values it has not seen this much better than no cycle, and a longer one than a shorter.
MIN_GAIN = 0.9
# Drift passes for a cycle of a few repeats by chance, so such a cycle must predict far better.
FEW_REPEATS = 8
MIN_GAIN_IF_FEW = 0.4
# Samples in a day at the usual intervals, from an hour to a second.
DAYS = (24, 48, 72, 96, 144, 288, 720, 1440, 2880, 5760, 8640, 17280, 86400)


def find_period(values: Floats, rows: Indexes) -> float | None:
    """The period, in rows, of the strongest cycle in a series without spikes, if there is one."""
    filled = _filled(values, rows)
    frequency = _strongest_frequency(filled)
    if frequency is None:
        return None
    best, least = None, MIN_GAIN if len(filled) * frequency >= FEW_REPEATS else MIN_GAIN_IF_FEW
    for harmonic in range(1, MAX_HARMONIC + 1):
        if len(filled) * frequency / harmonic < MIN_REPEATS - 0.05:
            break
        rough = harmonic / frequency
        swing = values - _level(filled, rough)[rows - rows[0]]
        if best is None:
            unexplained = swing.var() + 1e-300
        # Clocks favour whole periods, and an error in the period adds up over the repeats.
        whole = round(rough)
        near_whole = abs(whole - rough) * len(filled) / rough < 0.25 / frequency
        errors = {period: _held_out_error(swing, rows, period) for period in ([whole] * near_whole + [rough])}
        period = min(errors, key=lambda period: errors[period] * (1 if period == whole else 1.05))
        if errors[period] / unexplained < least:
            best, least = period, MIN_GAIN * errors[period] / unexplained - 1e-9
    return best


def follows_the_calendar(period: float) -> bool:
    """Whether `period` is a day or a week at a usual sampling interval."""
    return any(abs(period / (days * day) - 1) < 0.005 for day in DAYS for days in (1, 7))


def estimate(values: Floats, rows: Indexes, period: float, level: Floats) -> Floats:
    """The cycle at each row: the median, over its repeats, of how far `values` lie from `level` at that phase."""
    bins = max(round(period), 2)
    swing = np.full(rows[-1] - rows[0] + 1, np.nan)
    swing[rows - rows[0]] = values - level
    phases = np.arange(bins) * period / bins
    places = np.arange(np.ceil(len(swing) / period))[:, None] * period + phases
    repeats = np.interp(places, np.arange(len(swing)), swing, right=np.nan)
    ordered, seen = np.sort(repeats, axis=0), np.isfinite(repeats).sum(axis=0)
    profile = (ordered[(seen - 1) // 2, np.arange(bins)] + ordered[seen // 2, np.arange(bins)]) / 2
    known = seen > 0
    if not known.any():
        return np.zeros(len(rows))
    return np.interp(rows - rows[0], phases[known], profile[known] - profile[known].mean(), period=period)  # type: ignore[no-any-return]


def level_under(values: Floats, rows: Indexes, period: float) -> Floats:
    """What is left of a series without spikes when it is averaged over a period."""
    return _level(_filled(values, rows), period)[rows - rows[0]]  # type: ignore[no-any-return]


def _filled(values: Floats, rows: Indexes) -> Floats:
    return np.interp(np.arange(rows[0], rows[-1] + 1), rows, values)


def _level(filled: Floats, period: float) -> Floats:
    """The mean over one period around each row. At the ends it goes on as it began."""
    edges = np.arange(len(filled) + 1)
    sums = np.concatenate([[0], filled.cumsum()])
    centres = np.clip(edges[:-1] + 0.5, period / 2, len(filled) - period / 2)
    level = (np.interp(centres + period / 2, edges, sums) - np.interp(centres - period / 2, edges, sums)) / period
    half = int(period / 2) + 1
    slope = np.median(level[2 * half : -half] - level[half : -2 * half]) / half if len(level) > 3 * half else 0
    return level + slope * (edges[:-1] + 0.5 - centres)  # type: ignore[no-any-return]


def _strongest_frequency(filled: Floats) -> float | None:
    """In cycles a row: the most powerful of the peaks that stand out from their part of the spectrum."""
    count = len(filled)
    if count < 16 * MIN_REPEATS:
        return None
    places = np.arange(count) - (count - 1) / 2
    tapered = (filled - filled.mean() - places * (places @ filled) / (places @ places)) * np.hanning(count)
    size = 1 << (2 * count - 1).bit_length()
    power = np.abs(np.fft.rfft(tapered, size)) ** 2 + 1e-300
    repeats = np.arange(len(power)) * count / size
    # Steps and drift put power at low frequencies, falling as their square at most. Octaves even that out.
    octaves = np.searchsorted(repeats, 2.0 ** np.arange(0, count.bit_length()))
    bands = [(low, high) for low, high in zip(octaves[:-2], octaves[2:], strict=True) if high > low]
    centres, usual = np.log([(np.sqrt(low * high), np.median(power[low:high])) for low, high in bands]).T
    tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    tops = tops[repeats[tops] >= MIN_REPEATS - 0.2]
    # With few repeats a peak is as wide as its octave, and cannot stand out from it.
    tops = tops[(power[tops] > PEAK * np.exp(np.interp(np.log(tops), centres, usual))) | (repeats[tops] < FEW_REPEATS)]
    if not len(tops):
        return None
    top = tops[power[tops].argmax()]
    before, at, after = np.log(power[top - 1 : top + 2])
    return float(top + (before - after) / (2 * (before - 2 * at + after) - 1e-300)) / size


def _held_out_error(swing: Floats, rows: Indexes, period: float) -> float:
    """The mean squared error of predicting each value from the same phase of the other repeats."""
    bins = max(round(period), 2)
    phase = ((rows - rows[0]) * (bins / period) + 0.5).astype(np.intp) % bins
    counts, totals = np.bincount(phase), np.bincount(phase, swing)
    others = np.maximum(counts - 1, 1)[phase]
    return float(np.mean((swing - (totals[phase] - swing) / others) ** 2))
