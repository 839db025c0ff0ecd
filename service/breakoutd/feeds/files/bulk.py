"""Clean text as arrays, with no Python object for each cell. Each function gives None for what is not that simple.

With these a large file reads about three times as fast, which spares a columnar reader of 170 MB.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.bytes_]
"""In UTF-8, filled out with zeros to whole words."""

WORD = 8
MOST_PADDING = 8
"""One long cell widens its whole column. The cells may take this many times the text's size."""
MASKS = np.array([(1 << 8 * length) - 1 for length in range(WORD + 1)], "<u8")
MIXER = np.uint64(0x9E3779B97F4A7C15)

DIGITS = 15
"""So many make a whole number that a float holds exactly, and one division then rounds as `float` does."""
POWERS = 10.0 ** np.arange(DIGITS + 1)


def split(block: bytes, delimiter: str, width: int) -> list[Cells] | None:
    """The columns of lines without quotes, if each has `width` cells and none of them starts with a space."""
    if not delimiter.isascii() or not block.endswith(b"\n") or b"\0" in block:
        return None
    text = np.frombuffer(block, np.uint8)
    breaks = text == ord("\n")
    ends = np.flatnonzero(breaks | (text == ord(delimiter)))
    if len(ends) != width * np.count_nonzero(breaks) or not breaks[ends[width - 1 :: width]].all():
        return None
    starts = np.concatenate([[0], ends[:-1] + 1])
    if b" " in block and (text[starts] == ord(" ")).any():
        return None
    starts, lengths = starts.reshape(-1, width).T, (ends - starts).reshape(-1, width).T
    sizes = [max(-(-int(each.max()) // WORD), 1) for each in lengths]
    if sum(sizes) * WORD * starts.shape[1] > MOST_PADDING * len(block):
        return None
    padded = block + bytes(max(sizes) * WORD)
    word_at = np.ndarray(len(padded) - WORD + 1, "<u8", padded, strides=(1,))
    columns = []
    for start, length, size in zip(starts, lengths, sizes, strict=True):
        words = np.empty((len(start), size), "<u8")
        for at in range(size):
            words[:, at] = word_at[start + WORD * at] & MASKS.take(length - WORD * at, mode="clip")
        columns.append(words.view(f"S{size * WORD}").ravel())
    return columns


def distinct(cells: Cells) -> tuple[list[str], NDArray[np.intp]] | None:
    """The different cells in order of appearance, and which of them each is. None if two have one hash."""
    words = cells.view("<u8").reshape(len(cells), -1)
    hashes = words[:, 0]
    for word in words.T[1:]:
        hashes = (hashes ^ (hashes >> np.uint64(29))) * MIXER + word
    different, which = np.unique(hashes, return_inverse=True)
    first = np.full(len(different), len(cells))
    np.minimum.at(first, which, np.arange(len(cells)))
    if (words.take(first[which], axis=0) != words).any():
        return None
    order = np.argsort(first)
    return [cell.decode() for cell in cells[first[order]].tolist()], np.argsort(order)[which]


def decimals(texts: NDArray[Any]) -> NDArray[np.float64] | None:
    """The values of short cells such as `-12.5`, exactly as `float` gives them, and NaN for empty ones."""
    try:
        places = texts.astype(f"S{DIGITS + 1}").view(np.uint8).reshape(-1, DIGITS + 1).T.copy()
    except UnicodeError:
        return None
    if places[-1].any():
        return None
    places = places[: 1 + np.flatnonzero(places.any(axis=1)).max(initial=0)]
    digits = places - np.uint8(ord("0"))
    is_digit, is_point, negative = digits < 10, places == ord("."), places[0] == ord("-")
    known = is_digit | is_point | (places == 0)
    known[0] |= negative
    empty = places[0] == 0
    if not known.all() or (is_point.sum(axis=0, dtype=np.uint8) > 1).any() or not (is_digit.any(axis=0) | empty).all():
        return None
    if ((places[:-1] == 0) & (places[1:] != 0)).any():
        return None
    values, past_point, fraction = np.zeros(len(texts)), np.zeros(len(texts), np.bool_), np.zeros(len(texts), np.uint8)
    for digit, counts, point in zip(digits * is_digit, is_digit, is_point, strict=True):
        values *= counts * np.uint8(9) + np.uint8(1)
        values += digit
        past_point |= point
        fraction += past_point & counts
    values /= POWERS.take(fraction)
    values[negative] *= -1
    values[empty] = np.nan
    return values
