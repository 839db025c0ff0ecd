"""What the protobuf formats share."""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

from breakoutd.feeds.limits import MIB


def walker(payloads: list[bytes]) -> Callable[[Any], Iterable[Any]]:
    """How to go through a repeated field. A slice is far quicker than an iterator, but holds every item at once."""
    return iter if sum(map(len, payloads)) > MIB else itemgetter(slice(None))
