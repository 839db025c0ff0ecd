"""The frame around everything that the pipeline stores: a format version and a checksum, then MessagePack."""

import struct
import zlib
from typing import TypeVar

import msgspec

from breakoutd.errors import Damaged, NewerFormat, check_format

Content = TypeVar("Content")

FORMAT = 2
"""A reader of format 1 takes a later layout inside the frame for damage, so format 2 is there to make it wait."""
HEADER = struct.Struct("<4sHI")
"""Magic, format, and a CRC-32 of the format and the body. Every later format keeps this layout, so that damage and a
newer release can be told apart."""
MAGIC = b"BKOD"


def seal(content: msgspec.Struct, version: int) -> bytes:
    body = msgspec.msgpack.encode(content)
    return HEADER.pack(MAGIC, version, _checksum(version, body)) + body


def unseal(data: bytes, shape: type[Content], what: str) -> Content:
    """Skips fields that `shape` lacks. Raises `Damaged` or `NewerFormat`."""
    if len(data) < HEADER.size:
        raise Damaged("it is cut short")
    magic, version, checksum = HEADER.unpack_from(data)
    body = memoryview(data)[HEADER.size :]
    if magic != MAGIC or checksum != _checksum(version, body):
        raise Damaged("its checksum does not match")
    check_format(what, version, FORMAT)
    try:
        return msgspec.msgpack.decode(body, type=shape)
    except msgspec.ValidationError as error:  # By its checksum, this is just what was written.
        raise NewerFormat(f"{what} has a layout that this release does not know ({error})") from error
    except msgspec.DecodeError as error:
        raise Damaged(str(error)) from error


def _checksum(version: int, body: bytes | memoryview) -> int:
    return zlib.crc32(body, version)
