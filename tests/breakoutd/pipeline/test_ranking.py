import itertools
import random

import numpy as np
import pytest

from breakoutd.notify import wording
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.questions import moves
from breakoutd.pipeline.questions.moves import MoveQuery, Moves
from breakoutd.pipeline.questions.ranking import explain
from breakoutd.samples import SECOND
from tests.made_events import event, revert
from tests.scenes import MOMENT, around, chain
from tests.shards import entries, new_shard

AT = MOMENT * SECOND


def shard_of(samples, **settings):
    shard = new_shard(5000, **settings)
    shard.consume(entries(sorted(samples, key=lambda sample: sample["timestamp"])))
    shard.consume([Entry(60 * SECOND)])
    return shard


def explained(samples, breakouts=(), **asked):
    query = MoveQuery(at=AT, **asked)
    return explain(query, query.merge([query.put_to(shard_of(samples))]), breakouts)


def clear(explanation):
    return [value for suspect in explanation.items if suspect.stands_out for value in suspect.labels.values()]


def quiet(count, **sizes):
    return [sample for n in range(count) for sample in around("load", 10, host=f"quiet-{n}", **sizes)]


@pytest.mark.parametrize("sizes", [{"before": 10, "after": 4}, {"before": 150, "after": 60}])
def test_the_cause_leads_its_callers(sizes):
    found = explained(chain(**sizes))
    assert clear(found) == ["db", "api", "web"]
    assert (found.compared, found.summary) == (8, "service=db stands out most.")
    assert [(one.metric, one.before, one.after) for one in found.items[0].evidence] == [
        ("latency_ms", pytest.approx(10, abs=2), pytest.approx(110, abs=2)),
        ("cpu", pytest.approx(20, abs=2), pytest.approx(60, abs=2)),
    ]


@pytest.mark.parametrize("sizes", [{"before": 9, "after": 30}, {"before": 30, "after": 3}])
def test_too_few_samples_are_said_to_be(sizes):
    found = explained(chain(**sizes))
    assert (found.compared, found.items) == (0, [])
    assert "10 samples before that moment and 4 after" in found.summary


@pytest.mark.parametrize("sizes", [{"before": 10, "after": 4}, {}])
def test_nothing_stands_out_in_noise_or_for_a_spike(sizes):
    spiked = around("load", 10, host="spiked", **sizes)
    spiked[-2]["value"] = 1e6
    found = explained(quiet(300, **sizes) + spiked)
    assert (clear(found), found.compared) == ([], 301)
    assert found.summary.startswith("Nothing stands out")


def test_nothing_stands_out_where_many_move_alike():
    found = explained([one for n in range(20) for one in around("load", 100, 400, host=f"h{n}")])
    assert not clear(found)
    assert "20 moved alike" in found.summary


def test_a_flat_series_needs_a_real_move_but_a_full_share_does_not():
    memory = around("memory", 500, 503, noise=0, service="flat")
    assert clear(explained(memory + around("success", 100, 99.4, noise=0, service="failing"))) == ["failing"]


def test_the_change_nearest_the_moment_leads():
    delays = {"long before": -30, "just before": -3, "then": 0, "later": 25, "long after": 50}
    samples = [
        one for name, delay in delays.items() for one in around("load", 10, 50, after=70, delay=delay, host=name)
    ]
    first, *others = clear(explained(samples))
    assert (first, set(others)) == ("then", {"just before", "later"})


def test_members_merged_series_and_quantiles_count_once():
    def score(*names_and_labels):
        parts = [around(name, 10, 50, noise=0, service="a", **labels) for name, labels in names_and_labels]
        [suspect] = explained([sample for part in parts for sample in part], by="service").items
        return suspect.score, len(suspect.evidence)

    alone = score(("wait_mean", {}))
    assert score(("wait_mean", {}), ("wait_mean", {"shard": "1"}), ("wait_p95", {"shard": "2"})) == alone
    assert score(("wait_sum", {}), ("wait_p95", {})) == alone
    assert score(("wait_mean", {}), ("cpu", {}))[0] > alone[0]


def test_a_total_is_no_suspect_beside_the_member_that_moved_it():
    samples = around("load", 10, 90, host="a") + around("load", 10, host="b") + around("load", 20, 100)
    assert [suspect.labels for suspect in explained(samples).items if suspect.stands_out] == [{"host": "a"}]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (lambda n: {"job": "node", "instance": f"i{n}"}, {"instance": "i0"}),
        (lambda n: {"job": f"j{n % 3}", "instance": f"i{n}"}, {"job": "j0"}),
        (lambda n: {"host": f"h{n}", "service.name": f"s{n % 2}"}, {"service.name": "s0"}),
        (lambda n: {"site": "x", "machine": f"m{n}"}, {"machine": "m0"}),
    ],
)
def test_the_label_is_found(labels, expected):
    samples = [one for n in range(6) for one in around("load", 10, 10 if n else 90, **labels(n))]
    assert explained(samples).items[0].labels == expected


def test_series_without_labels_are_suspects_of_their_own():
    found = explained(around("a.load", 10, 90) + around("b.load", 10, 40))
    assert [(one.labels, one.evidence[0].metric) for one in found.items] == [({}, "a.load"), ({}, "b.load")]


def test_labels_select_and_group():
    assert clear(explained(chain(), by="env")) == ["prod"]
    assert clear(explained(chain(), labels=[("service", "api")], by="service")) == ["api"]
    assert explained(chain(), by="team").summary == "No series has the label team."


def test_an_ignored_series_is_no_evidence():
    query = MoveQuery(at=AT)
    found = query.put_to(shard_of(chain(), rules=[{"metric": "cpu", "ignore": True}]))
    assert {move.metric for move in found.moves} == {"latency_ms"}


def test_an_incident_favours_its_own_and_outlasts_the_windows():
    own = [event(AT, "load", 10, 40, host="own")]
    samples = around("load", 10, 40, host="own") + around("load", 10, 70, host="unrelated")
    assert clear(explained(samples)) == ["unrelated", "own"]
    assert clear(explained(samples, own)) == ["own", "unrelated"]
    assert clear(explained(around("load", 40, before=0, host="own"), own)) == ["own"]


@pytest.mark.parametrize("scale", [1e-300, 1e305, -1])
def test_the_unit_does_not_matter(scale):
    scaled = [sample | {"value": sample["value"] * scale} for sample in chain()]
    scores = [[(one.labels, one.score) for one in explained(samples).items] for samples in (chain(), scaled)]
    assert scores[0] == scores[1]


@pytest.mark.parametrize("seed", range(3))
def test_any_split_among_shards_and_replicas_gives_one_answer(seed, monkeypatch):
    for name, size in {"MOST_MOVES": 12, "SAMPLED": 9, "ROWS_AT_ONCE": 4}.items():
        monkeypatch.setattr(moves, name, size)
    rng = random.Random(seed)
    series = [
        around(f"m{'abc'[n % 3]}", 10, rng.choice([10, 30, 90]), noise=n % 2, host=f"h{n // 3}") for n in range(45)
    ]
    query = MoveQuery(at=AT)
    whole = query.merge([query.put_to(shard_of(itertools.chain(*series)))])
    rng.shuffle(series)
    replies = [query.put_to(shard_of(itertools.chain(*series[start::4]))) for start in range(4)]
    remote = Moves.model_validate_json(query.merge(replies[2:]).model_dump_json())
    assert explain(query, query.merge([remote, query.merge(replies[:2])])) == explain(query, whole)


def test_the_kernel_agrees_with_plain_arithmetic():
    def distance(before, after, floor):
        passed, ordered = max(1, len(after) // 6), np.sort(after)
        move = max(ordered[-1 - passed] - before[-5:].max(), before[-5:].min() - ordered[passed])
        return max(move, 0) / (before.std() + floor + 0.01 * max(move, 0))

    rng = random.Random(0)
    for seed in range(40):
        sizes = {"before": rng.randint(10, 300), "after": rng.randint(4, 90), "delay": rng.randint(-8, 30)}
        samples = around("load", 10, rng.uniform(0, 20), seed=seed, **sizes)
        shard = shard_of(samples)
        times, values = shard.bank.window(0)
        before, after = values[times < AT][-120:], values[times >= AT][:36]
        views = [(before, after[:18]), (before, after), (before[: max(10, len(before) - 6)], after[:18])]
        distances = [distance(*view, 0.02 * abs(np.median(before))) for view in views]
        [result] = moves.measure(shard, list(shard.series_at.values()), AT)[1]
        assert result[:3] == pytest.approx(
            [max(np.log1p(distances) * [1, 0.5, 0.5]), max(distances), np.median(before)]
        )


@pytest.mark.parametrize("reached", [400, 112])
def test_the_first_of_a_crowd_to_be_confirmed_does_not_stand_out(reached):
    samples = [one for n in range(50) for one in around("load", 100, reached, service=f"s{n}")]
    found = explained(samples, [event(AT, "load", 100, reached, service="s7")])
    assert not clear(found)
    assert found.summary.startswith("Nothing stands out: at least")


def test_a_crowd_that_moved_in_another_metric_or_less_does_not_hide_the_one_that_broke_out():
    samples = around("load", 100, 400, service="own")
    for n in range(10):
        samples += around("disk", 100, 400, service=f"other-{n}") + around("load", 100, 120, service=f"less-{n}")
    assert clear(explained(samples, [event(AT, "load", 100, 400, service="own")]))[0] == "own"


def test_a_silent_service_leads_whatever_else_moved_but_its_return_is_no_evidence():
    silence = event(AT, "beat", 1, 1, "silence", service="gone")
    samples = [one for name in ("cpu", "load", "disk") for one in around(name, 1, 1e6, service="unrelated")]
    found = explained(samples, [silence])
    assert clear(found) == ["gone", "unrelated"]
    assert wording.suspect(found.items[0]) == "service=gone (beat went silent)"
    assert clear(explained(samples, [revert(silence, AT + SECOND)])) == ["unrelated"]


def test_a_change_of_spread_is_evidence():
    [suspect] = explained([], [event(AT, "load", 1, 9, "spread", service="shaky")]).items
    assert (suspect.stands_out, wording.suspect(suspect)) == (True, "service=shaky (load spread from 1.00 to 9.00)")
