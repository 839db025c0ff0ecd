"""The listening socket. It is opened before anything heavy loads, so that a busy port is reported at once."""

import errno
import ipaddress
import os
import socket

from breakoutd.errors import UserError
from breakoutd.settings import Settings

BACKLOG = 2048


def listen(settings: Settings) -> socket.socket:
    place = f"{settings.host}:{settings.port}"
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise UserError(f"cannot listen on {place}: there is no such host") from None
    family, _, protocol, _, address = min(found, key=lambda one: one[0] != socket.AF_INET)
    guarded = settings.read_token or settings.write_token or settings.allow_unauthenticated
    if not guarded and not ipaddress.ip_address(address[0]).is_loopback:
        raise UserError(
            f"{settings.host} can be reached from other machines: set BREAKOUTD_READ_TOKEN and BREAKOUTD_WRITE_TOKEN, "
            "or pass --allow-unauthenticated"
        )
    # asyncio turns Nagle's algorithm off only for a socket that names its protocol.
    listener = socket.socket(family, socket.SOCK_STREAM, protocol)
    try:
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen(BACKLOG)
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            raise UserError(f"port {settings.port} on {settings.host} is in use; choose another with --port") from None
        raise UserError(f"cannot listen on {place}: {error.strerror}") from None
    return listener


def url_of(listener: socket.socket) -> str:
    """Where others can reach it."""
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        try:
            host = socket.gethostbyname(socket.gethostname())
        except OSError:
            host = socket.gethostname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
