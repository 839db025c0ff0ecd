"""The bank's contract: detection is a pure function of a series' own samples."""

import copy
import hashlib
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edm.stream import bank as bank_module
from edm.stream.bank import Bank
from edm.stream.policy import Policy
from edm.stream.state.formats import FORMATS
from edm.stream.state.layout import NARROW, WIDE, record
from edm.stream.state.rows import blank
from edm.stream.state.storage import NewerFormat
from edm.stream.thresholds import DEFAULTS
from tests.edm.stream.timelines import HOUR, MINUTE, clock, feed, noise, step
from tests.needs import ROOT

POLICIES = [Policy(), Policy(min_size=7, window=45, sensitivity=4), Policy(log=True), Policy(cycle="hourly")]
seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def eventful(rng, count=900):
    """Times and values with a cycle, a trend, steps, a ramp and a change of spread, each or not."""
    times = clock(count, rng.choice([MINUTE, 20 * MINUTE, HOUR])) + rng.integers(0, rng.choice([1, 10**7]), count)
    sizes = rng.choice([0, 1], 5) * rng.normal(0, 20, 5)
    at = rng.integers(150, count, 4)
    values = rng.normal(size=count) * 6 ** step(count, at[0]) + sizes[0] * np.sin(times * 2 * np.pi / 86_400e6)
    values += sizes[1] * np.arange(count) / 200 + sizes[2] * step(count, at[1]) + 40 * step(count, at[2])
    values += sizes[3] * step(count, at[3], 50)
    return times, np.round(values, rng.choice([0, 12])) * rng.choice([1, 1e-200, 1e200])


@seeded
@given(st.integers(0, 2**32))
def test_batching_interleaving_and_restoring_change_nothing(seed):
    rng = np.random.default_rng(seed)
    series = [eventful(rng) for _ in POLICIES]
    alone = Bank()
    expected = [feed(alone, alone.add(policy), *samples) for policy, samples in zip(POLICIES, series, strict=True)]

    which = rng.permutation(np.repeat(np.arange(len(series)), 900))
    times, values = np.empty(len(which), np.int64), np.empty(len(which))
    for index, samples in enumerate(series):
        times[which == index], values[which == index] = samples
    bank = Bank()
    rows = np.array([bank.add(policy) for policy in reversed(POLICIES)], np.int32)[::-1]
    found = [[] for _ in series]
    for batch in np.split(np.arange(len(which)), np.sort(rng.integers(0, len(which), 30))):
        for row, breakout in bank.update(rows[which[batch]], times[batch], values[batch]).breakouts:
            found[rows.tolist().index(row)].append(breakout)
        bank.status(rng.choice(rows))
        if rng.random() < 0.5:
            data, bank = bank.dump(rows), Bank()
            bank.add(Policy())
            rows = bank.load(data)
    assert found == expected
    assert bank.dump(rows) == alone.dump(np.arange(len(series)))


@seeded
@given(
    st.lists(st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.integers(1, 150)), min_size=1, max_size=12),
    st.sampled_from([1, 10**6, 3600 * 10**6, 10**15]),
    st.sampled_from([0, 1e-3]),
    st.sampled_from(POLICIES),
)
def test_any_finite_values_give_finite_results(runs, interval, scatter, policy):
    values = np.repeat(*zip(*runs, strict=True))
    values = values * (1 - scatter * np.abs(noise(len(values))))
    bank = Bank()
    found = feed(bank, bank.add(policy), (np.arange(len(values)) - 100) * interval, values)
    status = bank.status(0)
    numbers = [status.noise, status.level, status.trend_per_hour, status.smallest_change]
    numbers += [n for b in found for n in (b.before, b.after, b.change, b.relative_change, b.statistic, b.p_value)]
    assert np.isfinite([number for number in numbers if number is not None]).all()


@pytest.mark.parametrize(
    ("odd_gap", "width"),
    [(300_001_000, NARROW), (300_000_001, WIDE), (48 * 86_400 * 10**6, NARROW), (50 * 86_400 * 10**6, WIDE)],
)
@pytest.mark.parametrize("first", [-5 * 10**10 + 7, 2**32 * 1000 - 5 * 10**10])
def test_a_row_widens_when_it_must_and_finds_what_a_wide_one_does(odd_gap, width, first):
    times = first + np.cumsum(np.where(np.arange(700) == 330, odd_gap, 300 * 10**6))
    values, bank, wide = 50 + noise(700) + 20 * step(700, 320) + 40 * step(700, 600), Bank(), Bank()
    row = bank.add(Policy())
    wide._place(wide.add(Policy()), blank(Policy(), DEFAULTS, wide=True), Policy())
    for part in (slice(400), slice(400, 700)):
        found = feed(bank, row, times[part], values[part])
        assert found == feed(wide, 0, times[part], values[part]) != []
        assert record(bank._get(row)[0]).width == width
        np.testing.assert_array_equal(bank.window(row)[0], times[: part.stop][-216:])
        assert bank.dump([row]) == wide.dump([0])
        (row,) = bank.load(bank.dump([row]))
    assert record(bank._get(row)[0]).width == NARROW


def test_late_and_repeated_samples_are_dropped_and_counted():
    bank, times = Bank(), clock(300)
    row = bank.add(Policy())
    feed(bank, row, times, noise(300))
    old = np.array([times[-1], times[200], times[84], times[83], times[200] + 1])
    outcome = bank.update(np.full(5, row), old, np.zeros(5))
    assert (outcome.repeated, outcome.late) == (3, 2)
    np.testing.assert_array_equal(bank.window(row), (times[-216:], noise(300)[-216:]))


def test_a_series_says_why_it_cannot_alert_yet():
    bank, times, values = Bank(), clock(300), noise(300)
    row = bank.add(Policy())
    feed(bank, row, times[:37], values[:37])
    assert (bank.status(row).alerting, bank.status(row).reason) == (False, "warming up: 37 of 120 samples")
    feed(bank, row, times[37:], values[37:])
    assert (bank.status(row).alerting, bank.status(row).reason) == (True, "watching")


def test_a_released_row_is_refused_and_then_reused_empty():
    bank = Bank()
    rows = [bank.add(Policy()) for _ in range(40)]
    feed(bank, rows[7], clock(50), noise(50))
    bank.release(rows[7])
    for row in (rows[7], -1, 40, 10**6):
        with pytest.raises(ValueError, match="row"):
            feed(bank, row, clock(1), noise(1))
    assert copy.deepcopy(bank).add(Policy()) == bank.add(Policy()) == rows[7]
    assert len(bank.window(rows[7])[0]) == 0


def test_a_batch_with_a_nan_is_refused_whole():
    bank = Bank()
    with pytest.raises(ValueError, match="finite"):
        feed(bank, bank.add(Policy()), clock(2), np.array([1, np.nan]))
    assert bank.status(0).samples == 0


@pytest.mark.parametrize(
    "options", [{"sensitivity": 2}, {"window": 100}, {"window": 900}, {"min_size": 40}, {"log": True}, {"cycle": "2h"}]
)
@pytest.mark.parametrize("before", [0, 5, 500])
def test_a_new_policy_keeps_the_window_and_goes_on_detecting(options, before):
    bank, policy, times, values = Bank(), Policy(**options), clock(700), 50 + noise(700) + 15 * step(700, 520)
    row = bank.add(Policy())
    feed(bank, row, times[:before], values[:before])
    bank.set_policy(row, policy)
    np.testing.assert_array_equal(bank.window(row)[1], values[:before][-min(216, policy.capacity) :])
    assert [found.timestamp for found in feed(bank, row, times[before:], values[before:])] == [times[520]]


def test_a_window_shorter_than_a_new_min_size_still_gives_the_level():
    bank, values = Bank(), 50 + noise(2000)
    feed(bank, bank.add(Policy(min_size=6)), clock(2000), values)
    bank.set_policy(0, Policy(min_size=200))
    assert bank.status(0).level == np.median(values[-72:])


def dumped():
    bank = Bank()
    feed(bank, bank.add(Policy()), clock(300), np.round(noise(300)))
    return bank.dump(np.array([0]))


def test_regular_whole_numbers_dump_small():
    assert len(dumped()) < 2200
    assert len(Bank().load(Bank().dump(np.array([], np.int32)))) == 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not a dump"),
        (lambda data: data[:-9], "checksum"),
        (lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:], "checksum"),
    ],
)
def test_damaged_data_is_refused(damage, message):
    with pytest.raises(ValueError, match=message):
        Bank().load(damage(dumped()))


def test_damage_with_a_right_checksum_is_refused_or_harmless():
    data, rng, refused = dumped(), np.random.default_rng(1), 0
    for _ in range(300):
        body = bytearray(data[12:])
        body[rng.integers(700)] = rng.integers(256)
        try:
            bank = Bank()
            (row,) = bank.load(data[:8] + struct.pack("<I", zlib.crc32(body)) + body)
        except (ValueError, NewerFormat):
            refused += 1
        else:
            assert len(bank.window(row)[0]) <= 216
    assert refused > 100


@pytest.mark.parametrize(
    "rewrite", [lambda data: data[:4] + b"\x09" + data[5:], lambda data: data.replace(b'"alpha"', b'"omega"')]
)
def test_a_later_version_or_option_is_newer_and_not_damaged(rewrite):
    data = rewrite(dumped())
    with pytest.raises(NewerFormat):
        Bank().load(data[:8] + struct.pack("<I", zlib.crc32(data[12:])) + data[12:])


def test_released_formats_never_change():
    """If this fails, old checkpoints would be misread. Put the change in a new version."""
    digests = {version: hashlib.sha256(str(one.descr).encode()).hexdigest()[:12] for version, one in FORMATS.items()}
    assert digests == {1: "574f91fef2ad", 2: "1c8d4cdadb4e"}


def test_a_series_of_format_1_goes_on_with_what_it_learned():
    """The file is the first release's dump of the first 3,000 of these samples."""
    times, values = clock(3100), 100 + 20 * np.sin(np.arange(3100) * np.pi / 144) + noise(3100) + 30 * step(3100, 1500)
    bank = Bank()
    (row,) = bank.load(Path(__file__).with_name("format-1.edms").read_bytes())
    np.testing.assert_allclose(bank.window(row)[1], values[:3000][-216:])
    assert (bank.status(row).cycle, bank.status(row).reason) == ("daily", "watching")
    (found,) = feed(bank, row, times[3000:], values[3000:] - 30 * step(100, 10))
    assert (found.timestamp, found.reverts) == (times[3010], (times[1500], "shift"))


@pytest.mark.parametrize("level", [0, 90])
def test_a_series_that_is_older_than_its_looks_knows_its_brief_habits(level):
    """As after an upgrade from format 1. No hourly median shows a burst of 25 minutes."""
    times, values = clock(6000, MINUTE), 10 + noise(6000)
    for start in (3010, 4510, 5530):
        values[start : start + 25] = level
    bank = Bank()
    feed(bank, bank.add(Policy()), times[:5000], values[:5000])
    series = record(bank._get(0)[0])
    series.looks, series.most_zeros[:] = 0, 0
    assert "major" not in [found.severity for found in feed(bank, 0, times[5000:], values[5000:])]


@pytest.mark.parametrize("batches", [1, 7])
def test_an_error_in_one_series_resets_that_series_alone(monkeypatch, batches):
    def decide(row, policy, *rest):
        return 1 / 0 if policy.log else real(row, policy, *rest)

    real, bank = bank_module.decide, Bank()
    monkeypatch.setattr(bank_module, "decide", decide)
    rows = np.tile([bank.add(Policy(log=True)), bank.add(Policy())], 400)
    columns = rows, clock(400).repeat(2), (50 + noise(400) + 20 * step(400, 300)).repeat(2)
    outcomes = [bank.update(*part) for part in zip(*(np.array_split(c, batches) for c in columns), strict=True)]
    assert [(row, type(error)) for one in outcomes for row, error in one.failed] == [(0, ZeroDivisionError)]
    assert [row for one in outcomes for row, _ in one.breakouts] == [1]
    assert [bank.status(row).samples for row in (0, 1)] == [400 - 318, 400]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("cycle", ["auto", "weekly", "daily"])
def test_office_hours_and_long_gaps(seed, cycle):
    """With NUMBA_BOUNDSCHECK, a kernel that reads outside an array fails here."""
    rng = np.random.default_rng(seed)
    hour = np.arange(0, 60 * 24, rng.choice([0.25, 1, 5]))
    day = (hour // 24).astype(int)
    opens, closes = rng.integers(0, 10, 9)[day // 7], rng.integers(12, 25, 9)[day // 7]
    away = rng.integers(8, 40)
    hour = hour[(hour % 24 >= opens) & (hour % 24 < closes) & ((day < away) | (day >= away + rng.integers(0, 25)))]
    values = (50 + 20 * np.sin(hour * np.pi / 12)) * np.where(hour // 24 % 7 > 4, 0.3, 1) + noise(len(hour), seed)
    bank = Bank()
    row = bank.add(Policy(cycle=cycle))
    for part in np.array_split(np.arange(len(hour)), 30):
        feed(bank, row, clock(1) + (hour[part] * 3.6e9).astype(np.int64), values[part])
        assert (bank.status(row).noise or 0) < 100


def test_nothing_compiles_after_compile_kernels():
    script = """
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
from edm.stream.bank import compile_kernels
from tests.edm.stream.test_bank import POLICIES, Bank, eventful, feed

compile_kernels()
cached = [each for each in gc.get_objects() if isinstance(each, Dispatcher) and each.stats.cache_path]
# Two processes that store two forms of one kernel at once could mix them up.
assert {len(each.signatures) for each in cached} == {0, 1}
def refuse(self, signature):
    raise SystemExit(f"{self.py_func.__name__}{signature} was not ready")
Dispatcher.compile = refuse
for seed in range(100):
    bank = Bank()
    feed(bank, bank.add(POLICIES[seed % 4]), *eventful(np.random.default_rng(seed)))
    bank.set_policy(0, POLICIES[seed % 3])
    bank.history(0)
    bank.status(bank.load(bank.dump([0]))[0])
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
