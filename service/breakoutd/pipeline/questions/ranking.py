"""From the series that moved to suspects: the services or hosts that are likeliest to be the cause."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

from breakoutd import clock
from breakoutd.events import Event
from breakoutd.index.incidents import Incident
from breakoutd.index.suspects import MOST_SUSPECTS, Explanation, MovedSeries, Suspect
from breakoutd.pipeline.questions.moves import Move, MoveQuery, Moves, strongest_first
from edm.stream.movement import FEWEST_AFTER, FEWEST_BEFORE

Group = tuple[str | None, str]
"""A label and its value. For a series with no labels, None and its metric."""

OWNERS = (
    *("service", "service.name", "service_name", "app", "application", "app_kubernetes_io_name", "deployment"),
    *("k8s.deployment.name", "container", "host", "hostname", "host.name", "host_name", "node", "job", "instance"),
)
"""Labels that say whose a series is, the most telling first."""
NEARLY_ALL = 0.8
"""A label's value that this share of the series has tells none apart."""
WEIGHTS = (1, 0.5, 0.25)
"""Of a suspect's strongest metrics. A cause tends to move in several ways, and its callers in one."""
INVOLVED = 1.25
"""Favours those with a breakout in the incident, since in a large fleet something else is always moving too."""
CLEAR_DISTANCE = 5
"""Real series seldom move this far by chance. Among many the furthest goes further, as the log of their number."""
SHARED_DISTANCE = 2.5
"""Enough to show a change that another series of the metric has confirmed."""
SILENT_DISTANCE = 1000
"""A silence has no size. This puts it ahead of all outside its incident, since a window's distance is under 100."""
CROWD, ALIKE = 6, 0.85
"""Where this many suspects have this share of the best score, the cause is something that they share."""

_STATISTIC = re.compile(r"(?<![a-z])(mean|sum|avg|average|median|max|min)(?![a-z])|p?\d+|[\W_]")

NO_INCIDENT = Explanation(at=None, compared=0, summary="There is no incident to explain. Give a time.", items=[])


def size_of(incident: Incident) -> tuple[bool, int, int]:
    """What makes an incident the largest. One that only undoes another comes last."""
    return incident.returns < incident.count, incident.major, incident.count


def start_of(breakouts: Sequence[Event]) -> int:
    """The moment to explain an incident at. Its minor breakouts may have begun earlier by chance."""
    return clock.from_datetime(min(breakouts, key=lambda one: (one.severity == "minor", one.timestamp)).timestamp)


def explain(query: MoveQuery, found: Moves, breakouts: Sequence[Event] = ()) -> Explanation:
    """`breakouts` are those of the incident that is to be explained, if it is one."""
    group_of = _grouping(query.by, found)
    broken = [_as_move(event) for event in breakouts if _is_evidence(event, query)]
    involved = {group_of(move) for move in broken}
    # A breakout stands in where the window shows less: its change was slow, or has left the window.
    groups = _grouped([*found.moves, *broken], group_of)
    scores = {group: (INVOLVED if group in involved else 1) * _score(moves) for group, moves in groups.items()}
    ranked = sorted(scores, key=lambda group: -scores[group])
    far = max(CLEAR_DISTANCE, math.log(found.compared or 1))
    clear = {group for group in ranked if group in involved or any(m.distance >= far for m in groups[group].values())}
    ranked.sort(key=lambda group: group not in clear)
    rivals = involved & clear if ranked and ranked[0] in involved else clear
    alike = {group for group in rivals if scores[group] >= ALIKE * scores[ranked[0]]}
    if ranked and ranked[0] in involved:
        alike |= _moved_like(ranked[0], next(iter(groups[ranked[0]])), _grouped(found.moves, group_of))
    standing_out = clear if len(alike) < CROWD else set()
    suspects = [
        Suspect(
            labels={} if group[0] is None else {group[0]: group[1]},
            score=round(scores[group], 2),
            stands_out=group in standing_out,
            evidence=[_shown(move) for move in groups[group].values()][: len(WEIGHTS)],
        )
        for group in ranked[:MOST_SUSPECTS]
    ]
    if standing_out:
        summary = f"{'='.join(filter(None, ranked[0]))} stands out most."
    elif alike:
        summary = f"Nothing stands out: at least {len(alike):,} moved alike. Look for what they share."
    else:
        summary = _why_none(query, found)
    return Explanation(at=clock.to_datetime(query.at), compared=found.compared, summary=summary, items=suspects)


def _grouped(moves: list[Move], group_of: Callable[[Move], Group]) -> dict[Group, dict[str, Move]]:
    """The strongest move in each family of metrics, the strongest first."""
    groups: dict[Group, dict[str, Move]] = {}
    for move in _once_each(sorted(moves, key=strongest_first)):
        groups.setdefault(group_of(move), {}).setdefault(_family(move.metric), move)
    return groups


def _score(moves: dict[str, Move]) -> float:
    return sum(weight * move.strength for weight, move in zip(WEIGHTS, moves.values(), strict=False))


def _moved_like(first: Group, family: str, groups: dict[Group, dict[str, Move]]) -> set[Group]:
    """Those whose windows show as much as its own do, and in that family too. Their breakouts may be yet to come."""
    scores = {
        group: _score(moves)
        for group, moves in groups.items()
        if family in moves and moves[family].distance >= SHARED_DISTANCE
    }
    return {group for group in scores if scores[group] >= ALIKE * scores[first]} if first in scores else set()


def _why_none(query: MoveQuery, found: Moves) -> str:
    if found.compared:
        return "Nothing stands out: no series moved further than chance explains."
    if found.selected:
        return f"No series has {FEWEST_BEFORE} samples before that moment and {FEWEST_AFTER} after in its window."
    wanted = [*map("=".join, query.labels), *filter(None, [query.by])]
    return f"No series has the label {' and '.join(wanted)}." if wanted else "There are no series."


def _grouping(by: str | None, found: Moves) -> Callable[[Move], Group]:
    """Each series goes by its own most telling label, so that services and hosts can be suspects side by side."""
    pairs = Counter(pair for _, labels in found.sample for pair in labels.items())
    names = Counter(name for _, labels in found.sample for name in labels)

    def preference(pair: tuple[str, str]) -> tuple[bool, bool, int, int, str]:
        name = pair[0]
        common = pairs[pair] >= NEARLY_ALL * len(found.sample)
        return (
            bool(by) and name != by,
            common,
            OWNERS.index(name) if name in OWNERS else len(OWNERS),
            -names[name],
            name,
        )

    return lambda move: min(move.labels.items(), key=preference, default=(None, move.metric))


def _once_each(moves: list[Move]) -> list[Move]:
    """A merged series has its members' metric and some of their labels. Whichever of the two comes first counts."""
    seen: set[int] = set()
    kept: list[Move] = []
    by_metric: dict[str, dict[int, list[Move]]] = defaultdict(lambda: defaultdict(list))
    for move in moves:
        own, by_size = move.labels.items(), by_metric[move.metric]
        others = (other.labels.items() for size, some in by_size.items() if size != len(own) for other in some)
        if move.id not in seen and not any(own <= other or other <= own for other in others):
            seen.add(move.id)
            kept.append(move)
            by_size[len(own)].append(move)
    return kept


@lru_cache(maxsize=4096)
def _family(metric: str) -> str:
    """The mean and the quantiles of one quantity are one piece of evidence."""
    return _STATISTIC.sub("", metric.lower())


def _is_evidence(event: Event, query: MoveQuery) -> bool:
    selected = all(event.labels.get(name) == value for name, value in query.labels)
    is_back = event.kind == "silence" and event.reverts
    return selected and (not query.by or query.by in event.labels) and not is_back


def _as_move(event: Event) -> Move:
    """A breakout is a clear move at least. Its relative size sets it apart from the others."""
    size = abs(event.after / 2 - event.before / 2) / (max(abs(event.before), abs(event.after)) or 1)
    distance = CLEAR_DISTANCE * (0.5 + size if event.severity == "minor" else 1 + 2 * size)
    if (event.kind, event.severity) == ("silence", "major"):
        distance = SILENT_DISTANCE
    number = int(event.series_id, 16)
    strength = math.log1p(distance)
    kind = "shift" if event.kind == "ramp" else event.kind
    return Move(number, event.metric, event.labels, strength, distance, event.before, event.after, event.unit, kind)


def _shown(move: Move) -> MovedSeries:
    return MovedSeries(
        series_id=f"{move.id:016x}",
        metric=move.metric,
        labels=move.labels,
        before=move.before,
        after=move.after,
        unit=move.unit,
        kind=move.kind,
    )
