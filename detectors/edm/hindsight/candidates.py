"""From a series cut at its steps to the changes that are worth confirming."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edm.hindsight import curves, habits
from edm.hindsight.habits import LONGEST_BURST, rise
from edm.hindsight.ramps import find_ramps
from edm.hindsight.segments import Segmented
from edm.inputs import Floats, middle

# A step with a score below this must also fit better than a smooth curve. Above it, a slow onset is no objection.
BEYOND_CURVES = 10
# Steps in one direction that each score below this are also compared with a curve together.
BEYOND_TRENDS = 3
# Steps below this many standard deviations of the noise are what a gentle trend is cut into.
FAINT = 2
# Against a curve, one side is at most this many times as long as the other, or a bend would fit the short one.
LOPSIDED = 4
# A short segment between two changes is part of one ramp if its own slope covers this share of them both.
SLOPING = 0.35
# It is the tail of a jump if its own slope covers this share of the fall that ends it.
DECAYING = 0.75


class Candidate(NamedTuple):
    """A change over `[start, end)`, which is empty for a step."""

    start: int
    end: int
    width: int
    """How many values on each side speak for it."""
    sloped: bool
    score: float


def find_candidates(series: Segmented, min_size: int) -> list[Candidate]:
    """The steps that are no habit and no piece of a curve, and the ramps between them, in order."""
    sums, evidence = series.sums, series.evidence
    habitual = {*habits.teeth(sums.values, series.bounds, evidence.size), *habits.ticks(series.values, series.bounds)}
    trends = _pieces_of_curves(series) | _pieces_of_lines(series)
    candidates = [
        Candidate(int(split), int(split), int(evidence.width[step]), bool(evidence.sloped[step]), evidence.score[step])
        for step, split in enumerate(series.bounds[1:-1])
        if step not in habitual and step not in trends and _beats_curves(series, step, min_size)
    ]
    standing = {candidate.start for candidate in candidates} | {int(series.bounds[step + 1]) for step in habitual}
    for start, end in pairwise([0, *sorted(standing), len(sums)]):
        candidates += [Candidate(*ramp, end - start, False, np.inf) for ramp in find_ramps(sums, start, end, min_size)]
    return _without_tails(series.values, _join_ramps(sums.values, sorted(candidates)), min_size)


def _runs(series: Segmented, eligible: NDArray[np.bool_]) -> list[list[int]]:
    """Eligible steps that follow each other in one direction."""
    ways = np.sign(series.evidence.size) * eligible
    return [list(run) for way, run in groupby(range(series.steps), key=ways.__getitem__) if way]


def _pieces_of_lines(series: Segmented) -> set[int]:
    """The steps in runs of faint ones that a straight line through their segments explains as well."""
    sums, evidence = series.sums, series.evidence
    noises = (
        sums.noise(series.bounds[:-2], series.bounds[1:-1]) + sums.noise(series.bounds[1:-1], series.bounds[2:])
    ) / 2
    pieces: set[int] = set()
    for run in _runs(series, (evidence.size**2 < FAINT**2 * noises) & (evidence.score < BEYOND_CURVES)):
        start, *splits, end = series.bounds[run[0] : run[-1] + 3]
        if not curves.beats_a_line(
            sums.values[start:end], sums.rows[start:end], np.array(splits) - start, noises[run].mean()
        ):
            pieces.update(run)
    return pieces


def _pieces_of_curves(series: Segmented) -> set[int]:
    """The steps in runs of two or more weak ones that a curve explains better."""
    sums = series.sums
    pieces: set[int] = set()
    for run in _runs(series, series.evidence.score < BEYOND_TRENDS):
        if len(run) < 2:
            continue
        earliest, *splits, latest = series.bounds[run[0] : run[-1] + 3]
        margin = int(np.median(np.diff(splits))) // 2
        start, end = max(earliest, splits[0] - margin), min(latest, splits[-1] + margin)
        noise = float(np.mean(sums.noise(np.array(splits[:-1]), np.array(splits[1:]))))
        if not curves.is_staircase(sums.values[start:end], sums.rows[start:end], np.array(splits) - start, noise):
            pieces.update(run)
    return pieces


def _beats_curves(series: Segmented, step: int, min_size: int) -> bool:
    if series.evidence.score[step] >= BEYOND_CURVES:
        return True
    start, split, end = series.bounds[step : step + 3]
    reach = min(max(series.evidence.width[step], 2 * min_size), LOPSIDED * min(split - start, end - split))
    window = slice(max(start, split - reach), min(end, split + reach))
    return curves.fit(series.sums.values[window], series.sums.rows[window], split - window.start).is_step


def _join_ramps(values: Floats, candidates: list[Candidate]) -> list[Candidate]:
    """The corners of a steep ramp can each pass for a step."""
    joined = candidates[:1]
    for candidate in candidates[1:]:
        last = joined[-1]
        between = values[last.end : candidate.start]
        length = len(between)
        if 2 <= length <= min(last.start, len(values) - candidate.end):
            before, after = values[last.start - length : last.start], values[candidate.end : candidate.end + length]
            change = middle(after) - middle(before)
            rises = [rise(side) * np.sign(change) for side in (before, between, after)]
            if rises[1] > max(SLOPING * abs(change), 2 * abs(rises[0]), 2 * abs(rises[2])) and _between(
                before, between, after
            ):
                joined[-1] = Candidate(last.start, candidate.end, length, False, np.inf)
                continue
        joined.append(candidate)
    return joined


def _without_tails(values: Floats, candidates: list[Candidate], min_size: int) -> list[Candidate]:
    """A jump that soon decays is one change if it settles at a new level, and none if it does not."""
    kept = candidates[:1]
    for candidate in candidates[1:]:
        last = kept[-1]
        between = values[last.end : candidate.start]
        if 2 <= len(between) <= LONGEST_BURST * min_size:
            jump = middle(between) - middle(values[max(last.start - min_size, 0) : last.start])
            fall = middle(values[candidate.end : candidate.end + min_size]) - middle(between)
            if jump * fall < 0 and rise(between) / fall > DECAYING:
                kept[-1] = last._replace(sloped=False, score=0.0, width=min(last.width, len(between)))
                continue
        kept.append(candidate)
    return kept


def _between(before: Floats, between: Floats, after: Floats) -> bool:
    return (middle(between) - middle(before)) * (middle(after) - middle(between)) > 0
