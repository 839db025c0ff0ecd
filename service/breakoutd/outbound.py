"""What requests to other servers share."""

import os
import ssl

NEVER_PROXIED = ("localhost", "127.0.0.1", "[::1]")


def cause_of(error: BaseException) -> str:
    """The system's own words where there are any. An exception's message may quote the URL."""
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ssl.SSLError):
            return f"TLS: {inner.reason or 'the handshake failed'}"
        if isinstance(inner, OSError) and inner.errno:
            return os.strerror(inner.errno) if inner.errno > 0 else "no such host"
        inner = inner.__cause__ or inner.__context__
    return type(error).__name__
