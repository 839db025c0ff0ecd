import numpy as np
import pytest

from breakoutd.feeds.names import guess_kind
from breakoutd.pipeline.counters.rates import Rates
from breakoutd.pipeline.counters.readings import LATE_RISES, TRIAL
from breakoutd.pipeline.flow import AS_RATES, PLAIN, RESTART, REWIND, flow_of
from breakoutd.samples import SECOND, Kind, Series

STEP = 10 * SECOND


def named(metric):
    return Series.of(metric, {"host": "a"}, guess_kind(metric))


def interleave(columns):
    """Rows, times and values of series that are sampled together."""
    values = np.array(columns, np.float64).T
    steps, rows = np.indices(values.shape).reshape(2, -1)
    return rows.astype(np.int32), steps * STEP, values.ravel()


def convert(series, columns, counter=None):
    """Each series' converted values, and the `Rates`."""
    rates = Rates()
    for row, one in enumerate(series):
        rates.add(row, named(one) if isinstance(one, str) else one, counter)
    rows, times, values = rates.convert(*interleave(columns))
    assert all((np.diff(times[rows == row]) > 0).all() for row in range(len(series)))
    return [values[rows == row].tolist() for row in range(len(series))], rates


def test_gauges_are_passed_on_without_a_copy():
    rates = Rates()
    rates.add(0, Series.of("cpu", kind=Kind.GAUGE), None)
    samples = interleave([[3, 1, 2]])
    assert all(a is b for a, b in zip(rates.convert(*samples), samples, strict=True))
    assert rates.describe(0) == "gauge"


@pytest.mark.parametrize("series", [Series.of("hits", None, Kind.COUNTER), "hits_total", "hit_count", "bytes_sum"])
@pytest.mark.parametrize("reset_at", [5, 40])
def test_a_counter_becomes_its_rate_and_a_reset_leaves_no_trace(series, reset_at):
    values = np.r_[1e6 + 50 * np.arange(reset_at), 7 + 50 * np.arange(60)]
    [converted], rates = convert([series], [values])
    assert converted == [5] * (len(values) - 2)
    assert rates.describe(0) == "rate per second of a counter"


RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("metric", "values"),
    [
        ("mem_total", [16e9] * 200 + [32e9] * 200),
        ("thread_count", [20] * 100 + list(range(20, 50)) + [50] * 100),
        ("thread_count", [1, 2, 4, 8] + [16] * 100),
        ("thread_count", np.r_[RNG.poisson(40, 100), RNG.poisson(80, 100)]),
        ("error_count", np.r_[[0] * 100, RNG.poisson(0.3, 100), RNG.poisson(9, 100)]),
        ("orders_total", RNG.normal(100, 5, 100)),
        ("balance_total", np.arange(-50, 50)),
    ],
)
def test_a_gauge_with_a_counters_name_loses_nothing(metric, values):
    [converted], rates = convert([metric], [values])
    assert converted == list(values)
    assert rates.describe(0) == "gauge"


def test_an_idle_total_is_a_rate_of_zero():
    assert convert(["errors_total"], [[17] * 50 + [18] * 50])[0] == [[0] * 49 + [0.1] + [0] * 49]


def test_a_counter_that_updates_slower_than_it_is_sampled_has_a_steady_rate():
    [converted], _ = convert(["hits_total"], [np.r_[np.repeat(200 * np.arange(100), 4), [200 * 99] * 50]])
    assert set(converted[TRIAL:100]) == {5}
    assert converted[-45:] == [0] * 45


@pytest.mark.parametrize(
    ("metric", "values", "reading"),
    [
        ("hit_count", np.r_[[17] * 50, 17 + 50 * np.arange(1, 100)], "rate per second of a counter"),
        ("session_count", 1000 + 500 * np.sin(np.arange(150) / 30), "gauge"),
    ],
)
def test_later_values_overturn_a_guess_and_the_change_of_unit_is_marked(metric, values, reading):
    rates = Rates()
    rates.add(0, named(metric))
    flow = rates.take(flow_of(*interleave([values])))
    assert rates.describe(0) == reading
    [mark] = flow[flow["mark"] != PLAIN]
    assert (mark["time"] // STEP, mark["mark"]) == (
        (49 + LATE_RISES, AS_RATES) if metric == "hit_count" else (50, RESTART)
    )


def test_a_rule_overrides_the_name_either_way():
    climbing = [50 * np.arange(5)]
    assert convert(["hits"], climbing, counter=True)[0] == [[5] * 4]
    assert convert(["hits_total"], climbing, counter=False)[0] == [[0, 50, 100, 150, 200]]


def test_a_guess_says_that_it_is_waiting():
    converted, rates = convert(["hits_total"], [[1, 2, 3]])
    assert (converted, rates.describe(0)) == ([[]], f"counter or gauge: 3 of the {TRIAL} samples that tell which")


DECLARED = [Series.of("wait_mean", None, Kind.HISTOGRAM_SUM), Series.of("wait_count", None, Kind.COUNTER)]


@pytest.mark.parametrize("series", [["wait_sum", "wait_count"], DECLARED])
@pytest.mark.parametrize("order", [1, -1])
def test_a_histogram_gives_its_mean_and_its_rate_of_events(series, order):
    events = np.r_[[0] * 30, RNG.integers(1, 99, 30), [0] * 5, RNG.integers(1, 99, 30)]
    counts = np.r_[np.cumsum(events[:80]), np.cumsum(events[80:]) // 9]  # With a reset.
    converted, rates = convert(series[::order], [counts * 0.25, counts][::order])
    means, event_rates = converted[::order]
    assert means == [0.25] * np.count_nonzero(np.diff(counts) > 0)
    assert event_rates == [step / 10 for step in np.diff(counts) if step >= 0]
    assert rates.describe(0 if order == 1 else 1).startswith("mean of a histogram")


def test_a_sum_and_a_count_are_routed_together_and_joined_even_if_sent_one_after_the_other():
    series = [named("wait_sum"), named("wait_count")]
    assert series[0].route == series[1].route != Series.of("wait_sum", {"host": "b"}).route
    rates = Rates()
    for row, one in enumerate(series):
        rates.add(row, one, None)
    samples = interleave([3 * np.arange(100), 6 * np.arange(100)])
    rows, _, values = rates.convert(*(column[np.argsort(samples[0], kind="stable")] for column in samples))
    assert values[rows == 0].tolist() == [0.5] * 99


def test_repeats_and_late_samples_do_no_harm():
    rates = Rates()
    rates.add(0, Series.of("hits", None, Kind.COUNTER), None)
    steps = np.array([0, 1, 1, 2, 0, 3])
    assert rates.convert(np.zeros(6, np.int32), steps * STEP, steps * 50.0)[2].tolist() == [5, 5, 5]


def test_a_released_row_starts_afresh():
    _, rates = convert(["wait_sum", "wait_count"], [np.arange(50), np.arange(50)])
    rates.release(1)
    rates.add(1, Series.of("hits", None, Kind.COUNTER), None)
    assert rates.convert(np.array([1, 1], np.int32), np.array([0, STEP]), np.array([0.0, 50]))[2].tolist() == [5]


@pytest.mark.parametrize("seed", range(10))
def test_batching_and_restarts_change_nothing(seed):
    rng = np.random.default_rng(seed)
    series = [*map(named, ["cpu", "a_sum", "a_count", "b_total", "c_count", "d_count", "e_sum"]), *DECLARED]
    columns = [np.cumsum(rng.poisson(rng.choice([0.2, 5]), 200)) % rng.choice([70, 10**6]) for _ in series]
    columns[4] = rng.poisson(5, 200)
    samples = interleave(columns)
    kept = rng.random(len(samples[0])) < 0.95
    samples = [column[kept] for column in samples]

    def run(cuts):
        rates, row_of, result = Rates(), np.arange(len(series), dtype=np.int32), []
        for place, row in enumerate(row_of.tolist()):
            rates.add(row, series[place], None)
        for places, times, values in zip(*(np.split(column, cuts) for column in samples), strict=True):
            flow = rates.take(flow_of(row_of[places], times, values))
            result += zip(
                np.argsort(row_of)[flow["row"]].tolist(), flow[["time", "value", "mark"]].tolist(), strict=True
            )
            means = [rates.means.get(row) for row in row_of.tolist()]
            data, rates, row_of = rates.dump(row_of), Rates(), rng.permutation(row_of)
            rates.load(row_of, data)
            rates.means = {row: mean for row, mean in zip(row_of.tolist(), means, strict=True) if mean}
            for place, row in enumerate(row_of.tolist()):
                rates.add(row, series[place], None)
        return sorted(result)

    whole = run([])
    assert {place for place, _ in whole} == set(range(len(series)))
    assert run(np.sort(rng.integers(0, len(samples[0]), 60))) == whole


def test_a_sum_that_is_rewound_again_and_again_leaves_room_for_what_follows():
    rates = Rates()
    for row, (metric, kind) in enumerate(
        {"a_count": Kind.COUNTER, "a_mean": Kind.HISTOGRAM_SUM, "b": Kind.GAUGE}.items()
    ):
        rates.add(row, Series.of(metric, kind=kind))
    rates.take(flow_of([0] * TRIAL, np.arange(TRIAL), 1.0))
    flow = flow_of([1] * 2000 + [2], 10**9 - np.arange(2001) // 2, 7.0)
    flow["mark"][:-1:2] = REWIND
    assert rates.take(flow)[["row", "value"]][-1].tolist() == (2, 7.0)
