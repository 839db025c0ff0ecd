"""The frame around everything that the pipeline stores: a format version and a checksum, then MessagePack."""

import struct
import zlib
from typing import TypeVar

import msgspec

from breakoutd.errors import Damaged, Unavailable

Content = TypeVar("Content")

FORMAT = 1
HEADER = struct.Struct("<4sHI")
"""Magic, format, and a CRC-32 of the format and the body. Every later format keeps this layout, so that damage and a
newer release can be told apart."""
MAGIC = b"BKOD"


def seal(content: msgspec.Struct) -> bytes:
    body = msgspec.msgpack.encode(content)
    return HEADER.pack(MAGIC, FORMAT, _checksum(FORMAT, body)) + body


def unseal(data: bytes, shape: type[Content], what: str) -> Content:
    """Raises `Damaged`, or `Unavailable` where a newer release wrote it."""
    if len(data) < HEADER.size:
        raise Damaged("it is cut short")
    magic, version, checksum = HEADER.unpack_from(data)
    body = memoryview(data)[HEADER.size :]
    if magic != MAGIC or checksum != _checksum(version, body):
        raise Damaged("its checksum does not match")
    if version > FORMAT:
        message = f"{what} has format {version}, and this release reads up to {FORMAT}: upgrade breakoutd"
        raise Unavailable(message, "newer_format")
    try:
        return msgspec.msgpack.decode(body, type=shape)
    except msgspec.DecodeError as error:
        raise Damaged(str(error)) from error


def _checksum(version: int, body: bytes | memoryview) -> int:
    return zlib.crc32(body, version)
