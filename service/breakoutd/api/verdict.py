"""The verdict on a deploy: whether the selected series have broken out since."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from breakoutd import clock
from breakoutd.api.parameters import Labels, Metric, parse_moment
from breakoutd.api.problems import Problem
from breakoutd.api.replicas import Replicas
from breakoutd.errors import Unavailable
from breakoutd.events import Event
from breakoutd.index.open_breakouts import BreakoutStatus, OpenRule
from breakoutd.index.places import GAP, MINUTE, services
from breakoutd.index.store import Selection
from breakoutd.logs import series_name
from breakoutd.pipeline.questions.forerunners import ForerunnersQuery, departure, role
from breakoutd.pipeline.questions.since_deploy import (
    MOST_NEWCOMERS,
    Change,
    Newcomer,
    Peer,
    PeersQuery,
    Progress,
    ProgressQuery,
    time_to_prove,
)
from breakoutd.rules import treatment
from breakoutd.runtime.service import Service

router = APIRouter(tags=["verdict"])

LOOKED_AT = 1000
LISTED = 100
EARLY_SAMPLES = 2
"""A breakout's start may be placed this many samples before the deploy that caused it."""
CANARY = ("track", "canary")


@dataclass(frozen=True)
class Excuse:
    """What clears a deploy: how many peers show its change, over what share of them, with how much of its size."""

    fewest: int
    share: float
    size: float


OWN_SERVICE = Excuse(fewest=1, share=0.5, size=0.5)
OTHER_SERVICES = Excuse(fewest=3, share=0.7, size=0.8)
"""Stricter, since a bad deploy also slows the services that call it, though by a smaller share."""


class Verdict(BaseModel):
    verdict: Literal["pass", "fail", "pending"]
    reason: str
    breakouts: list[Event] = Field([], description=f"Up to {LISTED} that it fails for, the earliest first.")
    shared: list[Event] = Field([], description=f"Up to {LISTED} major ones that unselected peers show as well.")


@router.get("/v1/verdict")
async def get_verdict(
    request: Request,
    since: Annotated[str, Query(description="When the deploy began: RFC 3339, or a Unix time.")],
    labels: Labels,
    metric: Metric = None,
) -> Verdict:
    """Fails on a major breakout in the selected series since then, and passes once enough has been seen.

    Any well-formed request gets 200. Where the service cannot tell, as when a replica is away, it is `pending`.
    """
    if (began := parse_moment(since, "since")) is None:
        raise Problem(400, "since: give the time at which the deploy began")
    try:
        await request.app.state.service.wait_until_open()
        return await _Deploy(
            request.app.state.service, request.app.state.replicas, began, metric or None, labels
        ).judge()
    except Unavailable as error:
        return Verdict(verdict="pending", reason=str(error))


@dataclass(frozen=True)
class _Deploy:
    service: Service
    replicas: Replicas
    since: int
    metric: str | None
    labels: list[tuple[str, str]]

    @property
    def process_labels(self) -> list[str]:
        return [name.replace(".", "_") for name in self.service.settings.process_labels]

    async def judge(self) -> Verdict:
        """Series are asked first and breakouts read after, so that none can fall between the two."""
        settings = self.service.settings
        progress = await self.replicas.ask(
            ProgressQuery(
                since=self.since,
                metric=self.metric,
                labels=self.labels,
                rules=settings.rules,
                process_labels=self.process_labels,
            )
        )
        await self.service.backend.sync()
        start = self.since - EARLY_SAMPLES * (progress.interval or 0)
        rule, index = OpenRule.now(settings), self.service.index
        # A merged series stands for its members, whose own breakouts are minor.
        found = await rule.departures(index, Selection(self.metric, since=start), self.labels, LOOKED_AT)
        worse = [one for one in found if self._is_worse(one)]
        majors = [one for one in worse if one.severity == "major"]
        shared = await self._shared(majors)
        if blamed := [one for one in majors if one.id not in shared]:
            verdict, reason = "fail", f"{_counted(len(blamed), 'major')}, first in {_name(blamed[0])}"
        elif len(found) == LOOKED_AT and found[-1].severity == "major":
            verdict, reason = (
                "pending",
                f"over {LOOKED_AT:,} major breakouts are too many to judge; select fewer series",
            )
        else:
            verdict, reason = await self._unless_failed(progress, [one for one in worse if one.severity == "minor"])
        if shared:
            reason += f"; unselected peers share {_counted(len(shared), 'major')}"
        lists = {"breakouts": blamed[:LISTED], "shared": [one for one in majors if one.id in shared][:LISTED]}
        return Verdict.model_validate({"verdict": verdict, "reason": reason, **lists})

    def _is_worse(self, event: Event) -> bool:
        direction = treatment(self.service.settings.rules, event.metric, event.labels).policy.direction
        return not event.reverts if event.kind == "silence" else direction in ("both", event.direction)

    async def _unless_failed(self, progress: Progress, minors: Sequence[BreakoutStatus]) -> tuple[str, str]:
        seen, waiting, unwatched = map(progress.count, ("seen", "waiting", "unwatched"))
        if waiting.size:
            return (
                "pending",
                f"waiting for {waiting.size:,} of {waiting.size + seen.size:,} series, such as {waiting.example}",
            )
        if not seen.size and unwatched.size:
            return await self._of_new_series(progress)
        if not seen.size:
            return "pending", "no live series matches"
        for one in minors if progress.patient_until else ():
            lasting = time_to_prove(treatment(self.service.settings.rules, one.metric, one.labels).policy)
            if not one.reverted_by and (progress.patient_until or 0) < clock.from_datetime(one.timestamp) + lasting:
                return "pending", f"a minor breakout may yet prove major, in {_name(one)}"
        # A new process is judged by its merged series. A canary's forerunners may be selected along with it.
        new = [one for one in progress.newcomers if not one.is_process]
        has_canary = any(CANARY in one.labels.items() for one in new)
        compared, doubt = await self._compare(new, [*self.labels, CANARY] if has_canary else self.labels)
        if doubt:
            return "pending", doubt
        notes = [f"no major breakout is to blame in {seen.size:,} series"]
        notes += [_counted(len(minors), "minor")] if minors else []
        return "pass", "; ".join(notes + _notes_on_new(compared, unwatched.size))

    async def _of_new_series(self, progress: Progress) -> tuple[str, str]:
        arriving, unwatched = progress.count("arriving"), progress.count("unwatched")
        if arriving.size:
            return "pending", f"waiting for {arriving.size:,} of {unwatched.size:,} series, such as {arriving.example}"
        compared, doubt = await self._compare(progress.newcomers, self.labels)
        if doubt or not compared:
            return "pending", doubt or f"no matching series can show a change since then, such as {unwatched.example}"
        return "pass", f"no major breakout, and {'; '.join(_notes_on_new(compared, unwatched.size))}"

    async def _compare(self, new: list[Newcomer], labels: list[tuple[str, str]]) -> tuple[int, str]:
        """How many run as their forerunners do, which `labels` does not select, or else why they cannot pass.

        To differ is no breakout, so that is left to a person.
        """
        if not new:
            return 0, ""
        if len(new) > MOST_NEWCOMERS:
            return 0, f"over {MOST_NEWCOMERS:,} new series are too many to judge; select fewer series"
        new = sorted(new, key=lambda one: (one.metric, list(one.labels.items())))
        roles = [role(one.metric, one.labels, self.process_labels) for one in new]
        metrics = {one.metric for one in new}
        forerunners = await self.replicas.ask(
            ForerunnersQuery(
                since=self.since,
                labels=labels,
                metrics=metrics,
                roles=set(roles),
                process_labels=self.process_labels,
            )
        )
        compared = 0
        for one, name in zip(new, roles, strict=True):
            if usual := forerunners.usual(name):
                if one.waiting:
                    return 0, f"waiting for new series, such as {series_name(one.metric, one.labels)}: {one.waiting}"
                compared += 1
                worse = treatment(self.service.settings.rules, one.metric, one.labels).policy.direction
                if (way := departure(one.level, usual)) and worse in ("both", way):
                    return 0, (
                        f"{series_name(one.metric, one.labels)} is new and runs at {one.level:.4g}, "
                        f"where its forerunners run at {usual[0]:.4g} to {usual[1]:.4g}"
                    )
        return compared, ""

    async def _shared(self, events: Sequence[Event]) -> set[str]:
        """The ids of those that the unselected peers show as well."""
        if not events or not self.labels:
            return set()
        changes = [
            Change(
                id=one.id,
                metric=one.metric,
                began=clock.from_datetime(one.timestamp),
                confirmed=clock.from_datetime(one.major_at or one.detected_at),
            )
            for one in events
        ]
        peers = (await self.replicas.ask(PeersQuery(labels=self.labels, changes=changes))).items
        shared = set()
        nearby: dict[tuple[str, int], list[Event]] = {}
        for event, change in zip(events, changes, strict=True) if peers else ():
            await asyncio.sleep(0)  # There may be a thousand, each with hundreds of peers.
            if (place := (event.metric, change.began // MINUTE * MINUTE)) not in nearby:
                near = Selection(event.metric, since=place[1] - GAP, until=place[1] + MINUTE + GAP)
                nearby[place] = await self.service.index.newest(near, LOOKED_AT)
            # A peer that shares a silence has no samples to show for it.
            silent = {one.series_id for one in nearby[place] if one.kind == event.kind == "silence" and not one.reverts}
            alive = [peer for peer in peers if event.id in peer.medians or peer.series_id in silent]
            alive = [peer for peer in alive if peer.series_id != event.series_id]
            own = [peer for peer in alive if services(peer.labels) == services(event.labels)]
            some, excuse = (own, OWN_SERVICE) if own else (alive, OTHER_SERVICES)
            if len(some) >= excuse.fewest:
                alike = {one.series_id for one in nearby[place] if _is_alike(event, one, excuse.size)}
                showing = sum(peer.series_id in alike or _has_moved(peer, event, excuse.size) for peer in some)
                if showing >= excuse.fewest and showing > excuse.share * len(some):
                    shared.add(event.id)
        return shared


def _notes_on_new(compared: int, unwatched: int) -> list[str]:
    notes = [f"{compared:,} new series run no worse than their forerunners"] if compared else []
    return notes + ([f"{unwatched - compared:,} more series were too new to judge"] if unwatched > compared else [])


def _is_alike(event: Event, other: Event, size: float) -> bool:
    if "silence" in (event.kind, other.kind):
        return (event.kind, event.direction) == (other.kind, other.direction)
    return (event.kind == "spread") == (other.kind == "spread") and _as_large(event, other.before, other.after, size)


def _has_moved(peer: Peer, event: Event, size: float) -> bool:
    """A peer's own breakout may be confirmed a few samples later, and a verdict must not fail meanwhile."""
    medians = peer.medians[event.id]
    return medians is not None and event.kind in ("shift", "ramp") and _as_large(event, *medians, size)


def _as_large(event: Event, before: float, after: float, size: float) -> bool:
    """Whether it goes the same way by at least that share: in proportion, or from zero in the metric's unit."""
    scale = abs(event.before / before) if event.before and before else 1
    return bool(event.change) and scale * (after - before) / event.change >= size


def _name(event: Event) -> str:
    return series_name(event.metric, event.labels)


def _counted(count: int, severity: str) -> str:
    return f"{count:,} {severity} breakout{'' if count == 1 else 's'}"
