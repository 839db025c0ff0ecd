"""Which breakouts belong together. It depends on what was reported, and not on the order in which it came.

Two breakouts are linked when they begin close together and share a host, a service or a marker, or are part of a
crowd that the fleet's usual rate does not explain. Major ones are joined along their links. A minor one is evidence
for the nearest major one that it is linked to, and the minor ones that are left are joined among themselves.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from breakoutd.index.places import FLEET, GAP, HOUR, MINUTE, SERVICE, Key, Source, Usual

LONGEST = 30 * MINUTE
"""From the first joined breakout to the last. Without a bound, a restless host would be one endless incident."""
CROWD_LENGTHS = (MINUTE, 5 * MINUTE)
"""What "at once" means: for frequent samples, and for sparse ones or a fault that spreads."""
UNEXPLAINED = 0.005
"""A crowd is one that chance gives less often than this."""
MARKER_LASTS = HOUR
MARKERS_TRIED = 20
"""The latest before a breakout. Where there are more in an hour, sharing one says little."""
SIGHT = 2 * GAP + 2 * max(CROWD_LENGTHS)
"""A breakout further than this from those that are joined has no bearing on their incident."""

Mark = tuple[int, str, dict[str, str]]
"""A marker's time, id and labels."""


@dataclass(eq=False, slots=True)
class Member:
    began: int
    id: str
    major: bool
    source: Source
    reported: tuple[int, ...]
    """Orders breakouts by when they were published."""
    free: bool
    """False where an incident that began earlier has it."""
    reach: dict[Key, float] = field(default_factory=dict)
    """What it can share with others, and up to what distance in time."""


def group(
    members: Sequence[Member], marks: Sequence[Mark], usual: Callable[[int, bool], Usual]
) -> Iterator[tuple[int, list[Member]]]:
    """The incidents of the free members, each with when its first joined breakout began.

    Both sequences are in order of time. `usual(time, major)` tells of major breakouts alone, or of all.
    """
    for member in members:
        member.reach = _reach(member, marks, usual(member.began, member.major), usual(member.began, False))
    majors = [member for member in members if member.major]
    crowded = _crowds(majors, lambda time: usual(time, True))
    sharing: dict[Key, list[Member]] = defaultdict(list)
    for member in majors:
        for key in member.reach:
            sharing[key].append(member)
    evidence: dict[Member | None, list[Member]] = defaultdict(list)
    for member in members:
        if not member.major:
            evidence[_nearest_major(member, sharing, majors, crowded)].append(member)
    alone = evidence[None]
    for joined in (*_join(majors, crowded), *_join(alone, _crowds(alone, lambda time: usual(time, False)))):
        yield min(one.began for one in joined), joined + [minor for one in joined for minor in evidence.get(one, ())]


def _reach(member: Member, marks: Sequence[Mark], alike: Usual, fleet: Usual) -> dict[Key, float]:
    reach = {
        key: alike.reach(key) if key[0] == SERVICE else GAP for key in member.source.places if not fleet.everywhere(key)
    }
    labels, end = member.source.labels, bisect_right(marks, member.began, key=lambda mark: mark[0])
    for time, marker_id, marked in marks[max(0, end - MARKERS_TRIED) : end]:
        if member.began - time <= MARKER_LASTS and all(labels.get(n, value) == value for n, value in marked.items()):
            named = [(f"={name}", value) for name, value in marked.items() if name in labels]
            # A marker for some service says nothing of a series that names no service.
            if named or not marked:
                reach["marker", marker_id] = max(map(alike.reach, named or [(FLEET, "")]))
    return reach


def _crowds(members: Sequence[Member], usual: Callable[[int], Usual]) -> list[bool]:
    """For each member, whether it is in one crowd with the member before it.

    Places are counted, since one host's fault shows in many series. A crowd counts as one place in a longer stretch,
    so that it does not draw in all that happens around it.
    """
    tied = [False] * (len(members) + 1)
    for length in CROWD_LENGTHS:
        places = [None if tied[n] or tied[n + 1] else next(iter(one.reach)) for n, one in enumerate(members)]
        inside: Counter[Key | None] = Counter()
        first = done = 0
        for last, member in enumerate(members):
            inside[places[last]] += 1
            while member.began - members[first].began > length:
                inside[places[first]] -= 1
                if not inside[places[first]]:
                    del inside[places[first]]
                first += 1
            if _unexplained(len(inside) - 1, usual(member.began).expected(length)):
                start, done = max(first, done) + 1, last
                tied[start : last + 1] = [True] * (last + 1 - start)
    return tied


def _unexplained(count: int, expected: float) -> bool:
    """Whether Poisson's tail from `count` on, bounded by a geometric series, is under `UNEXPLAINED`."""
    if count <= expected:
        return False
    exactly = math.exp(count * math.log(expected) - expected - math.lgamma(count + 1))
    return exactly / (1 - expected / (count + 1)) < UNEXPLAINED


def _nearest_major(
    minor: Member, sharing: dict[Key, list[Member]], majors: Sequence[Member], crowded: Sequence[bool]
) -> Member | None:
    linked = []
    for key, reach in minor.reach.items():
        others = sharing.get(key, [])
        place = bisect_left(others, minor.began, key=lambda one: one.began)
        linked += [one for one in others[max(0, place - 1) : place + 1] if abs(one.began - minor.began) <= reach]
    place = bisect_left(majors, minor.began, key=lambda one: one.began)
    if not linked and place < len(majors):
        in_crowd = crowded[place] or (crowded[place + 1] and majors[place].began == minor.began)
        linked = [majors[place]] if in_crowd else []
    return min(linked, key=lambda one: (abs(one.began - minor.began), one.id), default=None)


@dataclass(eq=False, slots=True)
class _Joined:
    began: int
    members: list[Member]


def _join(members: Sequence[Member], crowded: Sequence[bool]) -> list[list[Member]]:
    """Goes through time, and joins each to the latest one with each of its keys."""
    latest: dict[Key, Member] = {}
    home: dict[Member, _Joined] = {}
    for place, member in enumerate(members):
        linked = [members[place - 1]] if crowded[place] else []
        for key, reach in member.reach.items():
            if key in latest and member.began - latest[key].began <= reach:
                linked.append(latest[key])
            latest[key] = member
        if not member.free:
            continue
        home[member] = _Joined(member.began, [member])
        for other in linked:
            if other.free and home[other] is not home[member] and member.began - home[other].began <= LONGEST:
                small, large = sorted((home[member], home[other]), key=lambda joined: len(joined.members))
                large.began = min(large.began, small.began)
                large.members += small.members
                home.update(dict.fromkeys(small.members, large))
    return [joined.members for joined in dict.fromkeys(home.values())]
