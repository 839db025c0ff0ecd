"""Other detectors, run as streaming alarms. Each imports its package only when it is called."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.accuracy.cases import Case, Floats
from benchmarks.accuracy.scores import Alarm

Detector = Callable[[Case], list[Alarm]]

WINDOW, EVERY = 240, 24
TRAINING = 120
QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


def twitter_multi(values: Floats, min_size: int, beta: float) -> list[int]:
    import breakout

    return breakout.breakout(values.tolist(), min_size=min_size, method="multi", beta=beta) if np.ptp(values) else []


def otava(values: Floats, p_value: float) -> list[int]:
    from otava.analysis import compute_change_points

    return [int(found.index) for found in compute_change_points(values.tolist(), max_pvalue=p_value)[0]]


def on_sliding_window(find: Callable[[Floats], list[int]], case: Case) -> list[Alarm]:
    """Run a batch method every few samples. Its window starts anew at each change, so that none is reported twice."""
    alarms, start = [], 0
    for end in range(TRAINING, len(case.values) + 1, EVERY):
        start = max(start, end - WINDOW)
        if end - start >= 2 * EVERY and (found := find(case.values[start:end])):
            start += found[-1]
            alarms.append(Alarm(start, end - 1))
    return alarms


def np_focus(threshold: float, case: Case) -> list[Alarm]:
    """Its quantiles come from the first samples, and again from those after each alarm."""
    from changepoint_online import NPFocus

    alarms, start, values = [], 0, case.values.tolist()
    while start + TRAINING < len(values):
        detector = NPFocus(np.quantile(values[start : start + TRAINING], QUANTILES).tolist())
        for now in range(start, len(values)):
            detector.update(values[now])
            if now >= start + TRAINING and sum(detector.statistic()) > threshold:
                alarms.append(Alarm(start + int(detector.changepoint()["changepoint"]), now))
                break
        start = now + 1
    return alarms


GRIDS: dict[str, dict[str, Detector]] = {
    "breakout-detection": {
        f"beta {beta}": partial(on_sliding_window, partial(twitter_multi, min_size=EVERY, beta=beta))
        for beta in (0.06, 0.12, 0.24)
    },
    "Apache Otava": {
        f"p {p_value}": partial(on_sliding_window, partial(otava, p_value=p_value)) for p_value in (1e-9, 1e-18, 1e-36)
    },
    "NP-FOCuS": {f"threshold {threshold}": partial(np_focus, threshold) for threshold in (200, 400, 800)},
}
