"""The layouts of closing records and notes, charts among them. Each is an array, whose later fields are skipped.

A record in a later format says so in a `format` header. The first release reads no header and no longer array.
"""

from typing import Any

import msgspec

from breakoutd.backends.base import CheckpointRef
from breakoutd.errors import check_format
from breakoutd.index.store import Note

FORMAT = 1


class _Closing(msgspec.Struct, array_like=True):
    name: str
    position: int
    offset: int


class _Note(msgspec.Struct, array_like=True):
    kind: str
    key: str
    time: int
    body: bytes


def write_closing(ref: CheckpointRef) -> bytes:
    return msgspec.json.encode(_Closing(ref.name, ref.position, ref.offset))


def read_closing(record: Any) -> CheckpointRef:
    """Raises `NewerFormat`, or ValueError where breakoutd did not write it."""
    return CheckpointRef(**msgspec.structs.asdict(msgspec.json.decode(_value(record), type=_Closing)))


def write_note(note: Note) -> bytes:
    return msgspec.msgpack.encode(_Note(note.kind, note.key, note.time, note.body))


def read_note(record: Any) -> Note:
    """Raises `NewerFormat`, or ValueError where breakoutd did not write it."""
    return Note(**msgspec.structs.asdict(msgspec.msgpack.decode(_value(record), type=_Note)))


def _value(record: Any) -> bytes:
    version = int(dict(record.headers).get("format") or 1)
    check_format(f"offset {record.offset} of {record.topic}", version, FORMAT)
    return record.value or b""
