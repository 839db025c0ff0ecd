"""What the public calls accept, and the errors for what they do not."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Values = ArrayLike | Iterable[float | None]

# Standardised values are held within this, which leaves room for products of their squares.
FARTHEST = 1e50


class Present(NamedTuple):
    """The finite values of an input, and the row where each stood."""

    values: Floats
    rows: Indexes


def present(values: Values, name: str = "values") -> Present:
    """Skip None, NaN, infinities, pandas' NA and masked entries. Anything but one series of numbers is an error."""
    if isinstance(values, str | bytes | dict | set) or not (
        isinstance(values, Iterable) or hasattr(values, "__array__")
    ):
        raise TypeError(f"{name} must be a list, array or series of numbers, not {type(values).__name__}")
    given: Any = values if hasattr(values, "__len__") else list(values)  # type: ignore[arg-type]
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} must be one flat series, not lists of several lengths") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one series, not an array of shape {array.shape}: pass a column at a time")
    if array.dtype.kind in "OUS":
        items = np.asarray(given, dtype=object).ravel()
        array = np.array([_number(item, f"{name}[{row}]") for row, item in enumerate(items)])
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {array.dtype}")
    floats = array.astype(np.float64)
    if isinstance(given, np.ma.MaskedArray):
        floats[np.ma.getmaskarray(given).ravel()] = np.nan
    rows = np.flatnonzero(np.isfinite(floats))
    return Present(floats[rows], rows)


def _number(item: Any, name: str) -> float:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    if isinstance(item, str | bytes) or not hasattr(item, "__float__"):
        raise TypeError(f"{name} is {item!r:.40}, which is not a number")
    try:
        return float(item)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None


def whole(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    """`value` as an int, if it is a whole number in the range."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def up_to(name: str, value: Any, most: float) -> float:
    """`value` as a float, if it is above 0 and at most `most`."""
    if not isinstance(value, Real) or not 0 < float(value) <= most:
        raise ValueError(f"{name} must be above 0 and at most {most:g}, not {value!r}")
    return float(value)


def middle(values: Floats) -> float:
    """The median, also where the sum of the two middle values would overflow."""
    places = [(len(values) - 1) // 2, len(values) // 2]
    lower, upper = np.partition(values, places)[places]
    return float(lower if lower == upper else lower / 2 + upper / 2)


def standardised(values: Floats) -> tuple[Floats, float]:
    """Values about their median, in units of their typical deviation, and that unit."""
    halves = values / 2 - middle(values) / 2  # Halved, so that the largest floats do not overflow.
    unit = middle(np.abs(halves[halves != 0])) if halves.any() else 0.5
    with np.errstate(over="ignore"):
        return np.clip(halves / unit, -FARTHEST, FARTHEST), 2 * unit
