"""Series as bytes. All numbers are little-endian.

    header     "EDMS", version (u16), 0 (u16), CRC-32 of the rest (u32), series (u32), bytes of policies (u32)
    policies   a JSON list of the distinct policies
    which      each series' place in that list (u32)
    groups     for each policy, the 8-byte words of its series: first their low halves, then their high halves, each
               as a bit per half that says "differs from the one before", then the halves that do (u32)

A series' words are its stored fields (see `formats`), then its times and its values by slot, each time as its distance
from the one before. So regular timestamps, whole numbers, constants and unused history take next to nothing. Residuals,
heaps and trees are left out: a series rebuilds them at its next sample.
"""

import json
import struct
import zlib
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from numpy.lib.recfunctions import assign_fields_by_name
from numpy.typing import NDArray

from edm.stream.policy import Policy
from edm.stream.state.formats import BLOCKS, FORMATS, HOURS_A_DAY, HOURS_A_WEEK, LOOKS, SAMPLES_AN_HOUR, VERSION
from edm.stream.state.layout import STORED, STORED_PART, Row, Times, record
from edm.stream.state.rows import blank, filled_row, rings
from edm.stream.thresholds import Thresholds

MAGIC = b"EDMS"
HEADER = struct.Struct("<4sHHIII")
CHECKED_FROM = 12
BYTES_A_SAMPLE = 16


class NewerFormat(Exception):
    """A later release stored these series. They are sound, and must be left as they are."""


def dump(rows: Sequence[Row], policies: Sequence[Policy]) -> bytes:
    distinct = {policy: place for place, policy in enumerate(dict.fromkeys(policies))}
    described = json.dumps([asdict(policy) for policy in distinct], default=np.generic.item).encode()
    which = np.array([distinct[policy] for policy in policies], "<u4")
    parts = [described, which.tobytes()]
    for place, policy in enumerate(distinct):
        members = [rows[i] for i in np.flatnonzero(which == place).tolist()]
        words = np.concatenate([part for row in members for part in _words_of(row)]).reshape(len(members), -1)
        times = words[:, STORED.itemsize // 8 :][:, : policy.capacity]
        times[:, 1:] = np.diff(times)
        for half in words.view("<u4").reshape(-1, 2).T:
            differs = np.concatenate(([True], half[1:] != half[:-1]))
            parts += [np.packbits(differs).tobytes(), half[differs].tobytes()]
    body = struct.pack("<II", len(rows), len(described)) + b"".join(parts)
    return struct.pack("<4sHHI", MAGIC, VERSION, 0, zlib.crc32(body)) + body


def load(data: bytes, thresholds: Thresholds) -> list[tuple[Row, Policy]]:
    """The series in the order dumped. Raises `NewerFormat`, or ValueError on data that is not a whole dump."""
    if len(data) < HEADER.size or data[:4] != MAGIC:
        raise ValueError("this is not a dump of series")
    _, version, _, checksum, count, described = HEADER.unpack_from(data)
    if version > VERSION:
        raise NewerFormat(f"the series were stored in format {version}, and this release reads up to {VERSION}")
    if version not in FORMATS or zlib.crc32(memoryview(data)[CHECKED_FROM:]) != checksum:
        raise ValueError("the stored series are damaged: their checksum does not match")
    try:
        policies = [Policy(**options) for options in json.loads(bytes(data[HEADER.size : HEADER.size + described]))]
    except TypeError as error:
        raise NewerFormat(f"a stored policy has an option that this release lacks: {error}") from error
    which = np.frombuffer(data, "<u4", count, HEADER.size + described)
    loaded: dict[int, tuple[Row, Policy]] = {}
    at = HEADER.size + described + which.nbytes
    for place, policy in enumerate(policies):
        members = np.flatnonzero(which == place).tolist()
        fields, windows, at = _read_group(data, at, len(members), policy, FORMATS[version])
        current = np.frombuffer(blank(policy, thresholds)[STORED_PART] * len(members), STORED)
        assign_fields_by_name(current, fields, zero_unassigned=False)
        _check_indexes(current, policy)
        times, values = np.split(windows, 2, axis=1)
        for i, member in enumerate(members):
            row = filled_row(policy, thresholds, current[i].tobytes(), times[i], values[i].view(np.float64))
            loaded[member] = row, policy
    if at != len(data) or len(loaded) != count:
        raise ValueError("the stored series are damaged: their sizes do not add up")
    return [loaded[member] for member in range(count)]


def _words_of(row: Row) -> tuple[Times, Times, Times]:
    times, values = rings(record(row))
    return np.frombuffer(row[STORED_PART], np.int64), times, values.view(np.int64)


def _read_group(
    data: bytes, at: int, count: int, policy: Policy, stored: np.dtype[np.void]
) -> tuple[NDArray[np.void], Times, int]:
    """The fields and the windows of `count` series of one policy, and where the next group starts."""
    total = count * (stored.itemsize + BYTES_A_SAMPLE * policy.capacity) // 8
    halves = []
    for _ in range(2):
        bits = np.frombuffer(data, np.uint8, (total + 7) // 8, at)
        starts = np.flatnonzero(np.unpackbits(bits, count=total).view(np.bool_))
        differing = np.frombuffer(data, "<u4", len(starts), at + bits.nbytes)
        halves.append(np.repeat(differing, np.diff(starts, append=total)))
        at += bits.nbytes + differing.nbytes
    words = np.stack(halves, axis=1).view("<i8").reshape(count, -1)
    fields, windows = np.split(words, [stored.itemsize // 8], axis=1)
    times = windows[:, : policy.capacity]
    np.cumsum(times, axis=1, out=times)
    return fields.view(stored)[:, 0], windows, at


def _check_indexes(series: NDArray[np.void], policy: Policy) -> None:
    """Kernels do not check bounds, so every field that they index by is checked here."""
    limits = {
        "head": policy.capacity - 1,
        "filled": np.minimum(series["samples"], policy.capacity),
        "regime": series["filled"],
        "looks": LOOKS,
        "zeros": series["samples"],
        "block_head": BLOCKS - 1,
        "block_count": BLOCKS,
        "hour_sample_count": SAMPLES_AN_HOUR,
    }
    sound = all(((series[name] >= 0) & (series[name] <= limit)).all() for name, limit in limits.items())
    if not sound or not np.isin(series["cycle_hours"], (0, HOURS_A_DAY, HOURS_A_WEEK)).all():
        raise ValueError("the stored series are damaged: a field is out of range")
