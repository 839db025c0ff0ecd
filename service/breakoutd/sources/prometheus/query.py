"""One query's samples over a range of time.

A selector is read raw, with each sample's own time, as remote write would bring it. Any other expression is evaluated
at each step.
"""

import asyncio
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from breakoutd.feeds import reasons
from breakoutd.feeds.names import guess_kind
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.prometheus import series_slot, split_name
from breakoutd.samples import SECOND, Kind
from breakoutd.settings import Settings
from breakoutd.sources.prometheus import native_histograms, promql
from breakoutd.sources.prometheus.matrix import Column, Result, results
from breakoutd.sources.prometheus.metadata import Metadata
from breakoutd.sources.prometheus.server import Failure, Reply, Server

CLASH = re.compile("same labelset|duplicate output")
"""`timestamp` drops names, so it fails on a selector of several metrics."""
PARTIAL_PAUSES = (0.5, 2)
"""Seconds before asking again for a partial reply, in case the store that was missing is back."""


@dataclass
class Piece:
    """What one range gave."""

    columns: list[Column] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    size: int = 0
    """Of the reply, in bytes."""


class Query:
    """`note` is told whatever a person should know. With `thin`, a selector gives only the last sample of a step."""

    def __init__(
        self, text: str, server: Server, metadata: Metadata, settings: Settings, note: Callable[[str], None], thin: bool
    ) -> None:
        self.text = promql.tidy(text)
        self.shown = reasons.quote(self.text)
        self.step = round(settings.prometheus_step * 1000) * 1000
        self._selectors = promql.selectors(self.text)
        self.raw = self._selectors == [self.text]
        self._server, self._settings, self._note, self._thin = server, settings, note, thin
        self._metadata = metadata
        self._lasting: set[str] = set()
        """Warnings that asking again did not cure."""

    async def read(self, start: int, end: int) -> Piece:
        """The samples after `start` and up to `end`. Raises `Failure`."""
        if self.raw:
            # Prometheus 2 includes the start of a range and 3 does not.
            selected = f"{self.text}[{-((start - end) // SECOND)}s]"
            reply = await self._ask("query", {"query": selected, "time": _seconds(end)})
        else:  # With the step before, to tell whether the first repeats it.
            reply = await self._ask("query_range", self._range(self.text, start, end))
        piece = Piece(size=len(reply.data))
        declared = await self._metadata.declared() if self.raw else {}
        await asyncio.to_thread(self._decode, reply, declared, piece)
        if not self.raw:
            piece.columns = await self._without_echoes(piece.columns, start, end)
        piece.columns = [self._usable(column, start, end, piece.dropped) for column in piece.columns]
        return piece

    def _range(self, expression: str, start: int, end: int) -> dict[str, str]:
        """Steps are counted from 1970, so that any split of a range gives the same times."""
        first, last = (_seconds(time - time % self.step) for time in (start, end))
        return {"query": expression, "start": first, "end": last, "step": _seconds(self.step)}

    async def _ask(self, path: str, parameters: dict[str, str]) -> Reply:
        parameters |= {"nocache": "1"}  # Or VictoriaMetrics moves the range.
        reply = await self._server.ask(path, parameters)
        for pause in PARTIAL_PAUSES:
            if self._doubts(reply) - self._lasting:
                await asyncio.sleep(pause)
                reply = await self._server.ask(path, parameters)
        self._lasting = self._doubts(reply)
        for doubt in sorted(self._lasting)[:1]:
            self._note(f"the reply to {self.shown} may be partial, as {self._server.name} says: {doubt}")
        return reply

    def _doubts(self, reply: Reply) -> set[str]:
        """Prometheus 2 also puts remarks on a query's style among the warnings."""
        warnings = {self._server.quote(text) for text in reply.warnings or () if not text.startswith("PromQL info")}
        return warnings or ({"some of its storage did not answer"} if reply.is_partial else set())

    def _decode(self, reply: Reply, declared: Mapping[str, Kind], piece: Piece) -> None:
        pending = Pending(self._settings.keep, self._settings.drop, self._settings.quantiles)
        try:
            for result in results(reply.data):
                try:
                    piece.columns += self._columns(result, declared, pending, piece.dropped)
                except reasons.Refused as error:
                    piece.dropped[error.reason] += 1
                    self._note(f"left out a series of {self.shown}: {error.detail}")
        except ValueError as error:
            problem = self._server.quote(str(error))
            raise Failure(f"{self._server.name} sent something other than samples: {problem}") from None

    def _columns(
        self, result: Result, declared: Mapping[str, Kind], pending: Pending, dropped: Counter[str]
    ) -> Iterator[Column]:
        metric, labels = split_name(result.metric)
        times, values = result.columns()
        if len(times):
            if not self.raw:  # A query's text is no guide to what it gives: `a / b_total` is no counter.
                slot = pending.slot(promql.metric_name(self.text, metric), labels, guess_kind(metric))
            elif metric in declared and "quantile" not in labels:
                slot = pending.slot(metric, labels, declared[metric])
            else:
                slot = series_slot(metric, labels, pending)
            if slot < 0:
                dropped[reasons.SKIPS[~slot]] += len(times)
            else:
                yield Column(pending.series_at(slot), times, values)
        if result.histograms and self.raw:
            timed = [(round(time * 1000) * 1000, histogram) for time, histogram in result.histograms]
            if self._thin:  # Now, since empty buckets are left out, and so each has times of its own.
                timed = list({(time - 1) // self.step: (time, histogram) for time, histogram in timed}.values())
            yield from native_histograms.columns(metric, labels, timed, pending)
        elif result.histograms:
            self._note(f"left out the histograms that {self.shown} gives; select them raw, or use histogram_quantile")

    async def _without_echoes(self, columns: list[Column], start: int, end: int) -> list[Column]:
        """Leave out each value that repeats the step before because no new sample lay behind it.

        A step takes the newest sample of the last five minutes, so a slow scrape or a gap makes such echoes. A value
        that was measured twice is kept.
        """
        repeating = [column for column in columns if (column.values[1:] == column.values[:-1]).any()]
        stale: dict[frozenset[tuple[str, str]], list[NDArray[np.int64]]] = {}
        by = promql.label_list({name for column in repeating for name in column.series.labels})
        for selector in self._selectors if repeating else ():
            old = f"max by ({by}) (timestamp({selector})) <= time() - {_seconds(self.step)}"
            try:
                for result in results((await self._server.ask("query_range", self._range(old, start, end))).data):
                    stale.setdefault(frozenset(result.metric.items()), []).append(result.columns()[0])
            except (Failure, ValueError) as error:
                if isinstance(error, Failure) and (error.passing or error.heavy) and not CLASH.search(str(error)):
                    raise
                self._note(f"cannot tell whether {self.shown} repeats old samples; keep --step at the scrape interval")

        def measured(column: Column) -> Column:
            if not (times := stale.get(frozenset(column.series.labels.items()))):
                return column
            changed = np.diff(column.values, prepend=np.nan) != 0
            return column.pick(changed | ~np.isin(column.times, np.concatenate(times)))

        return list(map(measured, columns))

    def _usable(self, column: Column, start: int, end: int, dropped: Counter[str]) -> Column:
        column = column.pick((column.times > start) & (column.times <= end))
        if not (finite := np.isfinite(column.values)).all():
            nans = int(np.isnan(column.values).sum())
            dropped += Counter({reasons.NAN: nans, reasons.INFINITY: int((~finite).sum()) - nans})
            column = column.pick(finite)
        if self._thin and len(column.times):
            steps = (column.times - 1) // self.step
            last = np.append(steps[1:] != steps[:-1], True)
            if 3 * np.count_nonzero(last) < 2 * len(last) and len(last) > 3:
                self._note(f"{self.shown} is read at one sample in {self.step / SECOND:g}s; a finer --step gives more")
            column = column.pick(last)
        return column


def _seconds(microseconds: int) -> str:
    return f"{microseconds / SECOND:.3f}"
