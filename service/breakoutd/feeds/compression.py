"""Decompression that stops at a limit, so that a small body cannot grow to fill memory."""

import mmap
import zlib

import cramjam

from breakoutd.feeds.limits import MIB
from breakoutd.feeds.reasons import MALFORMED, TOO_LARGE, Refused

GZIP_MAGIC = b"\x1f\x8b"
ENCODINGS = ("gzip", "deflate", "snappy", "zstd")

GZIP_OR_ZLIB_HEADER = zlib.MAX_WBITS | 32

STEP = 1 << 14
"""zlib copies whatever follows a gzip member. Small steps keep a body of many members from taking quadratic time."""


def decompress(data: bytes, encoding: str, limit: int) -> bytes:
    """Undo one of `ENCODINGS`. Raises `Refused` if the data is damaged or holds more than `limit` bytes."""
    try:
        if encoding == "snappy":
            _check(cramjam.snappy.decompress_raw_len(data), limit)
            return bytes(cramjam.snappy.decompress_raw(data))
        return _unzstd(data, limit) if encoding == "zstd" else _inflate(data, limit)
    except (zlib.error, cramjam.DecompressionError) as error:
        raise Refused(MALFORMED, f"The message is not valid {encoding}: {error}.") from None


def _inflate(data: bytes, limit: int) -> bytes:
    result = bytearray()
    stream = zlib.decompressobj(GZIP_OR_ZLIB_HEADER)
    for start in range(0, len(data), STEP):
        rest = data[start : start + STEP]
        while rest:
            if stream.eof:
                stream = zlib.decompressobj(GZIP_OR_ZLIB_HEADER)
            result += stream.decompress(rest, limit + 1 - len(result))
            _check(len(result), limit)
            rest = stream.unused_data
    if not stream.eof:
        raise zlib.error("it is cut short")
    return bytes(result)


def _unzstd(data: bytes, limit: int) -> bytes:
    with mmap.mmap(-1, limit) as room:  # Only the pages that are written take memory.
        try:
            return room[: cramjam.zstd.decompress_into(data, room)]
        except cramjam.DecompressionError as error:
            if "write whole buffer" in str(error):
                _check(limit + 1, limit)
            raise


def _check(size: int, limit: int) -> None:
    if size > limit:
        raise Refused(TOO_LARGE, f"The message is larger than {limit / MIB:g} MiB once decompressed.")
