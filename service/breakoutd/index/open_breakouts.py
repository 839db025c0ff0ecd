"""Which breakouts are open: the one rule behind the page, the gauge and the notifiers.

A breakout is open from its confirmation, and anew from when it proves major, until it is reverted or `resolve_after`
has passed. That goes by the samples' own timestamps, so old history opens nothing, whenever it is read.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
from pydantic import ConfigDict, Field

from breakoutd import clock, events
from breakoutd.events import Event
from breakoutd.index.places import HOUR
from breakoutd.index.store import Index, Selection
from breakoutd.samples import SECOND
from breakoutd.settings import Settings

RECOVERY = 86_400 * SECOND
"""A return within a day is a recovery, and opens nothing. After that, the level that it leaves had become normal."""


class BreakoutStatus(Event):
    """A breakout, and what has become of it."""

    model_config = ConfigDict(json_schema_extra={"examples": [events.EXAMPLE | {"open": True, "reverted_by": None}]})

    open: bool = Field(description="Whether it is firing now.")
    reverted_by: str | None = Field(description="The id of the later breakout that undid it.")

    @classmethod
    def from_row(cls, event: str, is_open: int, reverted_by: str | None) -> Self:
        """Takes the columns of `OpenRule.columns`."""
        return cls.model_validate(msgspec.json.decode(event) | {"open": is_open, "reverted_by": reverted_by})


@dataclass(frozen=True)
class OpenRule:
    """The rule at one moment, as SQL over the index's `breakouts`."""

    moment: int
    lifetime: int

    @classmethod
    def now(cls, settings: Settings) -> Self:
        return cls(clock.now(), round(settings.resolve_after * SECOND))

    @property
    def recovery(self) -> str:
        """The end of a silence is one, however long that was."""
        soon = f"coalesce(opened_at - undoes_at <= {max(RECOVERY, self.lifetime):d}, 0)"
        return f"({soon} OR (breakouts.kind = 'silence' AND direction = 'up'))"

    @property
    def test(self) -> str:
        return f"(opened_at > {self.moment - self.lifetime:d} AND reverted_by IS NULL AND NOT {self.recovery})"

    @property
    def columns(self) -> str:
        return f"event, {self.test}, reverted_by"

    async def settle(self, index: Index) -> None:
        """Put the open breakouts in their incidents."""
        rows = await index.database.rows(f"SELECT DISTINCT +timestamp / {HOUR} FROM breakouts WHERE {self.test}")
        await index.settle_around(hour for (hour,) in rows)

    async def follow(self, index: Index, event_id: str) -> BreakoutStatus | None:
        rows = await index.database.rows(f"SELECT {self.columns} FROM breakouts WHERE id = ?", (event_id,))
        return BreakoutStatus.from_row(*rows[0]) if rows else None

    async def departures(
        self, index: Index, selection: Selection, labels: Sequence[tuple[str, str]], limit: int
    ) -> list[BreakoutStatus]:
        """The breakouts that are no recovery, open or not: the major ones first, and then the earliest.

        Each has the `labels`, or is of a merged series and has them in its own and a member's together.
        """
        where, parameters = selection.as_sql()
        has = "EXISTS (SELECT 1 FROM json_each({}) WHERE key = ? AND value = ?)"
        own = " AND ".join(["1", *[has.format("labels")] * len(labels)])
        together = " AND ".join(["1", *[has.format("json_patch(labels, member.value)")] * len(labels)])
        of_member = f"EXISTS (SELECT 1 FROM json_each(event, '$.members') AS member WHERE {together})"
        rows = await index.database.rows(
            f"SELECT {self.columns} FROM breakouts WHERE {where} AND NOT {self.recovery} AND ({own} OR {of_member}) "
            "ORDER BY major DESC, timestamp, id LIMIT ?",
            [*parameters, *[text for label in labels for text in label] * 2, limit],
        )
        return [BreakoutStatus.from_row(*row) for row in rows]

    async def count(self, index: Index) -> tuple[int, int]:
        """All that are open, and the major ones."""
        [(count, major)] = await index.database.rows(f"SELECT count(*), total(major) FROM breakouts WHERE {self.test}")
        return count, int(major)

    async def oldest(self, index: Index, limit: int) -> list[Event]:
        """The major ones first."""
        query = f"SELECT event FROM breakouts WHERE {self.test} ORDER BY major DESC, opened_at, sequence LIMIT ?"
        return [Event.model_validate_json(text) for (text,) in await index.database.rows(query, (limit,))]
