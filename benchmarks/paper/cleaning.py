"""The two ways in which the paper shields E-Divisive and PELT from spikes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import t as student

from edm.inputs import Floats

WINDOW = 11
"""The paper names no width. This one removes bursts of up to five values."""
MOST_ANOMALIES = 0.1
LEVEL = 0.05


def rolling_median(values: Floats) -> Floats:
    return np.median(sliding_window_view(np.pad(values, WINDOW // 2, mode="reflect"), WINDOW), axis=1)


def without_anomalies(values: Floats, period: int | None) -> Floats:
    """Seasonal Hybrid ESD: the generalised ESD test with median and MAD, after the cycle. Anomalies become NaN.

    The cycle is each phase's median, smoothed, where the original takes it from STL.
    """
    residuals = values.copy()
    if period and len(values) >= 3 * period:
        profile = rolling_median(np.array([np.median(values[phase::period]) for phase in range(period)]))
        residuals -= profile[np.arange(len(values)) % period]
    left, removed, anomalies = np.arange(len(values)), [], 0
    while len(removed) < MOST_ANOMALIES * len(values):
        deviations = np.abs(residuals[left] - np.median(residuals[left]))
        spread, count = 1.4826 * np.median(deviations), len(left)
        if spread == 0:
            break
        quantile = student.ppf(1 - LEVEL / (2 * count), count - 2)
        removed.append(left[deviations.argmax()])
        if deviations.max() / spread > (count - 1) * quantile / np.sqrt((count - 2 + quantile**2) * count):
            anomalies = len(removed)
        left = np.delete(left, deviations.argmax())
    cleaned = values.copy()
    cleaned[removed[:anomalies]] = np.nan
    return cleaned
