"""A fault in one series touches no other, and has the same effect however the log is batched."""

import numpy as np
import pytest

from breakoutd import telemetry
from breakoutd.events import Event
from breakoutd.pipeline import windows
from breakoutd.pipeline.counters import rates, readings
from breakoutd.samples import SECOND
from edm.stream import bank
from tests.shards import entries, new_shard
from tests.waiting import eventually
from tests.workload import START, as_batch, in_pieces, stepped

RULES = [{"metric": "bad", "type": "counter"}]


def workload():
    """The rate of `bad` steps at rows 200 and 600, and `good` steps at 300."""
    total, bad = 0, stepped("bad", 800, at=200)
    for row, sample in enumerate(bad):
        sample["value"] = total = total + 60 * (sample["value"] + 30 * (row >= 600))
    return [sample for pair in zip(bad, stepped("good", 800), strict=True) for sample in pair]


def row_of(event):
    return round(event.timestamp.timestamp() - START) // 60


def break_event(monkeypatch):
    whole = Event.of

    def of(series, breakout, *others):
        if series.metric == "bad" and breakout.timestamp < (START + 300 * 60) * SECOND:
            raise OverflowError("planted")
        return whole(series, breakout, *others)

    monkeypatch.setattr(Event, "of", of)


def break_detector(monkeypatch):
    whole = bank.decide

    def decide(*arguments):
        if (found := whole(*arguments)) and found.timestamp < (START + 250 * 60) * SECOND:
            raise OverflowError("planted")
        return found

    monkeypatch.setattr(bank, "decide", decide)


def break_rates(monkeypatch):
    whole, convert = readings._observe, readings.convert_flow.__wrapped__

    def observe(state, ring, time, value):
        if time == (START + 190 * 60) * SECOND:
            raise OverflowError("planted")
        whole(state, ring, time, value)

    def interpreted(*arrays):
        return convert(*(one.view(np.recarray) if np.asarray(one).dtype.names else one for one in arrays))

    monkeypatch.setattr(readings, "_observe", observe)
    monkeypatch.setattr(rates, "convert_flow", interpreted)


@pytest.mark.parametrize("plant", [break_rates, break_detector, break_event])
def test_a_fault_resets_its_series_at_the_same_sample_in_any_batching(plant, monkeypatch):
    new_shard(rules=RULES).consume(entries(workload()[:4]))  # Compiles the kernels while they are whole.
    plant(monkeypatch)
    outcomes = []
    for count in (1, 7, 800):
        one = new_shard(rules=RULES)
        found = [one.consume(entries(piece)) for piece in in_pieces(workload(), count)]
        events = [event for findings in found for event in findings.events]
        faults = [(fault.series.metric, str(fault.error)) for findings in found for fault in findings.faults]
        assert faults == [("bad", "planted")]
        assert sorted((event.metric, row_of(event)) for event in events) == [("bad", 600), ("good", 300)]
        taken = {series.metric: one.status(row).samples for row, series in one.series_at.items()}
        assert taken["bad"] < 610 < taken["good"] == 800
        outcomes.append((sorted(events, key=row_of), taken))
    assert outcomes[0] == outcomes[1] == outcomes[2]


def test_a_series_that_cannot_be_registered_costs_only_itself(monkeypatch):
    whole = windows.Windows.add

    def add(self, row, series, *others):
        if series.metric == "bad":
            raise OverflowError("planted")
        whole(self, row, series, *others)

    monkeypatch.setattr(windows.Windows, "add", add)
    one = new_shard(limit=1)
    findings = one.consume(entries(workload()))
    assert {event.metric for event in findings.events} == {"good"}
    assert [str(fault.error) for fault in findings.faults] == ["planted"]
    assert not +findings.dropped


def test_a_breakout_outlives_the_failure_of_its_chart(monkeypatch):
    monkeypatch.setattr(windows, "keep_charts", lambda *_: 1 / 0)
    findings = new_shard().consume(entries(stepped()))
    assert (len(findings.events), findings.charts, len(findings.faults)) == (1, [], 1)


@pytest.mark.parametrize("unusable", [{"value": np.nan}, {"timestamp": 2**62 // SECOND + 1}])
def test_a_sample_that_the_detector_would_refuse_costs_only_itself(unusable):
    samples = stepped()
    findings = new_shard().consume(entries([*samples, samples[0] | unusable]))
    assert (len(findings.events), len(findings.faults), findings.processed) == (1, 1, len(samples))


async def test_the_service_logs_and_counts_a_fault_and_stays_ready(running, monkeypatch, caplog):
    def counted():
        return telemetry.REGISTRY.get_sample_value("breakoutd_errors_total", {"cause": "series_fault"})

    break_event(monkeypatch)
    before = counted()
    async with running(rules=RULES) as (service, client):
        await service.ingest(as_batch(workload()), {})

        async def both_published():
            return len((await client.get("/v1/breakouts")).json()["items"]) == 2

        await eventually(both_published, "the other breakouts")
        assert service.health.troubles() == []
    assert counted() == before + 1
    assert "detection failed on bad" in caplog.text
    assert "Traceback" in caplog.text
