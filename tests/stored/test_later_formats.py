"""What a later release may store: additions are skipped, and a later version is never taken for damage."""

import struct

import msgspec
import numpy as np
import pytest

from breakoutd.errors import NewerFormat
from breakoutd.index.charts import read_chart
from breakoutd.index.store import CHART, Note
from breakoutd.pipeline import checkpoint, frame
from breakoutd.pipeline.counters import rates, stored_rates
from breakoutd.pipeline.entry import Entry
from tests.shards import entries, new_shard, restored
from tests.workload import stepped


def rewritten(change=lambda part: part, version=frame.FORMAT):
    """A checkpoint of 100 samples, whose slice has gone through `change`."""
    shard = new_shard()
    shard.consume(entries(stepped(length=100)))
    head, some, tail = (frame.unseal(part, dict, "") for part in checkpoint.dump(shard, 0))
    return [frame.seal(part, version) for part in (head, change(some), tail)]


@pytest.mark.parametrize(
    "later",
    [
        {"version": frame.FORMAT + 1},
        {"change": lambda part: part | {"type": "a new part"}},
        {"change": lambda part: part | {"rates_version": stored_rates.VERSION + 1}},
        {"change": lambda part: part | {"windows": b"EDMS" + struct.pack("<H", 99) + part["windows"][6:]}},
    ],
    ids=["frame", "part", "counters", "detector"],
)
def test_a_later_layout_at_any_level_of_a_checkpoint_asks_for_an_upgrade(later):
    with pytest.raises(NewerFormat, match="upgrade breakoutd"):
        restored(rewritten(**later))


def test_an_unknown_field_of_a_checkpoint_is_skipped():
    shard, _ = restored(rewritten(lambda part: part | {"added": [1]}))
    assert shard.status(0).samples == 100


def test_an_entry_leaves_format_1_only_when_it_sets_a_later_field():
    later = msgspec.defstruct("Later", [("added", bytes, b"")], bases=(Entry,))
    assert later(5).seal() == Entry(5).seal()
    assert [frame.HEADER.unpack_from(entry.seal())[1] for entry in (Entry(5), later(5, added=b"x"))] == [1, 2]
    assert frame.unseal(later(5, added=b"x").seal(), Entry, "") == Entry(5)


def test_every_field_of_a_counter_is_in_the_newest_layout():
    assert sorted(stored_rates.LAYOUTS[stored_rates.VERSION].descr) == sorted(rates.STATE.descr)


def test_counters_are_copied_by_field_name():
    states = np.zeros(3, rates.STATE)
    for number, name in enumerate(rates.STATE.names, 1):
        states[name] = number
    data = stored_rates.pack(states, np.array([True, False, True]))
    grown = np.dtype([("added", "<f8"), *reversed(rates.STATE.descr)])
    loaded, kept = stored_rates.unpack(data, 3, stored_rates.VERSION, grown)
    assert (kept.tolist(), loaded["added"].tolist()) == ([True, False, True], [0, 0])
    assert all(np.array_equal(loaded[name], states[name][:2]) for name in rates.STATE.names)


def test_a_later_chart_asks_for_an_upgrade():
    with pytest.raises(NewerFormat, match="format 2"):
        read_chart(Note(CHART, "id", 0, b"\2later"))
