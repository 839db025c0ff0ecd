"""Reads a request's body within limits, before and after decompression."""

import asyncio

from fastapi import Request
from starlette.requests import ClientDisconnect

from breakoutd.api.problems import Problem
from breakoutd.feeds.compression import ENCODINGS, GZIP_MAGIC, decompress
from breakoutd.feeds.limits import MAX_BODY, MAX_MESSAGE, MIB
from breakoutd.feeds.reasons import TOO_LARGE, Refused, quote
from breakoutd.threads import DECODING

STALL_SECONDS = 60
"""A sender that is silent for this long in the middle of a body has gone."""


async def read_body(request: Request, limit: int = MAX_MESSAGE, default_encoding: str = "identity") -> bytes:
    """The body, decompressed: at most `limit` bytes, from at most `MAX_BODY` as sent. Raises `Problem`."""
    encoding = request.headers.get("content-encoding", "").strip().lower().removeprefix("x-") or default_encoding
    if encoding not in ("identity", *ENCODINGS):
        accepted = ", ".join(ENCODINGS)
        detail = f"The Content-Encoding {quote(encoding)} is not one of {accepted}."
        raise Problem(415, detail, {"Accept-Encoding": accepted})
    body = await _receive(request, min(limit, MAX_BODY))
    if encoding == "identity" and body.startswith(GZIP_MAGIC):  # curl --data-binary @samples.gz
        encoding = "gzip"
    if encoding == "identity" or not body:
        return body
    try:
        return await DECODING.run(decompress, body, encoding, limit)
    except Refused as error:
        raise Problem(413 if error.reason == TOO_LARGE else 400, error.detail) from None


async def _receive(request: Request, limit: int) -> bytes:
    too_large = Problem(413, f"The body is larger than {limit / MIB:g} MiB. Send it in parts.")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and float(declared) > limit:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(STALL_SECONDS) as deadline:
            async for chunk in request.stream():
                if len(body) + len(chunk) > limit:
                    raise too_large
                body += chunk
                deadline.reschedule(asyncio.get_running_loop().time() + STALL_SECONDS)
    except TimeoutError:
        raise Problem(408, f"The body stopped arriving for {STALL_SECONDS} seconds.") from None
    except ClientDisconnect:
        raise Problem(400, "The connection closed before the body was complete.") from None
    return bytes(body)
