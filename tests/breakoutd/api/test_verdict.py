import contextlib
import uuid

import pytest

from breakoutd.errors import Unavailable
from breakoutd.samples import SECOND
from tests.made_events import event, minor, revert
from tests.waiting import eventually
from tests.workload import INTERVAL, START, stepped

DEPLOY = 200
SINCE = START + DEPLOY * INTERVAL


def latency(size=0, at=DEPLOY, length=400, seed=0, **labels):
    return stepped("latency", length, at, size, seed, **labels)


@pytest.fixture
def deploying(running):
    """`feed(*series, until=row)` sends samples and waits. `verdict(*labels)` gives a verdict and its reason."""

    @contextlib.asynccontextmanager
    async def run(**settings):
        async with running(**settings) as (service, client):

            async def feed(*series, until=260):
                last = START + (until - 1) * INTERVAL
                parts = [[sample for sample in one if sample["timestamp"] <= last] for one in series]
                samples = sorted((sample for part in parts for sample in part), key=lambda one: one["timestamp"])
                assert (await client.post("/v1/samples", json=samples)).status_code == 202

                async def taken():
                    held = [(one["labels"], one["samples"]) for one in (await client.get("/v1/series")).json()["items"]]
                    return all((part[0]["labels"], len(part)) in held for part in parts)

                await eventually(taken, "the samples")

            async def verdict(*labels, since=SINCE):
                reply = await client.get("/v1/verdict", params={"since": since, "label": labels})
                assert reply.status_code == 200, reply.text
                client.last = reply.json()
                return client.last["verdict"], client.last["reason"]

            client.service, client.feed, client.verdict = service, feed, verdict
            yield client

    return run


async def test_it_is_pending_until_a_bad_deploy_fails_and_a_harmless_one_passes(deploying):
    fleet = latency(150, service="bad"), latency(seed=1, service="good"), latency(150, DEPLOY + 28, service="late")
    async with deploying() as api:
        assert await api.verdict("service=good") == ("pending", "no live series matches")
        await api.feed(*fleet, until=DEPLOY + 5)
        for name in ("bad", "good"):
            verdict, reason = await api.verdict(f"service={name}")
            assert (verdict, reason.rpartition(": ")[2]) == ("pending", "5 of 36 samples")
        await api.feed(*fleet, until=DEPLOY + 40)
        assert await api.verdict("service=good") == ("pass", "no major breakout is to blame in 1 series")
        assert (await api.verdict("service=late"))[0] == "pending"
        assert (await api.verdict("service=bad"))[0] == "fail"
        assert [one["labels"] for one in api.last["breakouts"]] == [{"service": "bad"}]
        assert (await api.verdict("service=absent"))[0] == "pending"
        await api.feed(*fleet, until=400)
        assert (await api.verdict("service=late"))[0] == "fail"
        assert (await api.verdict("service=bad", since=SINCE + 100 * INTERVAL))[0] == "pass"


@pytest.mark.parametrize(
    ("peers", "wanted"),
    [
        ([(150, {"service": "api", "track": "stable"})], "pass"),
        ([(0, {"service": "api", "track": "stable"})], "fail"),
        ([(20, {"service": "api", "track": "stable"})], "fail"),
        ([(size, {"service": "api", "host": str(n)}) for n, size in enumerate([150, 0, 0])], "fail"),
        ([(150, {"service": name}) for name in "abc"], "pass"),
        ([(150, {"service": name}) for name in "ab"], "fail"),
        ([(100, {"service": name}) for name in "abc"], "fail"),
    ],
    ids=[
        "stable too",
        "canary alone",
        "stable far less",
        "one of three",
        "all services",
        "two callers",
        "callers less",
    ],
)
async def test_a_change_that_the_peers_show_is_not_blamed(deploying, peers, wanted):
    others = [latency(size, seed=n, **labels) for n, (size, labels) in enumerate(peers, 1)]
    async with deploying() as api:
        await api.feed(latency(150, service="api", track="canary"), *others, until=290)
        assert (await api.verdict("track=canary"))[0] == wanted
        assert (len(api.last["breakouts"]), len(api.last["shared"])) == ((0, 1) if wanted == "pass" else (1, 0))


async def test_peers_excuse_before_their_own_breakouts_come_and_after_their_windows_have_moved_on(deploying):
    canary, stable = (latency(150, length=600, seed=n, track=name) for n, name in enumerate(["canary", "stable"]))
    async with deploying() as api:
        await api.feed(stable, until=DEPLOY + 6)
        await api.feed(canary, until=290)
        assert (await api.verdict("track=canary"))[0] == "pass"
        await api.feed(canary, stable, until=600)
        assert (await api.verdict("track=canary"))[0] == "pass"


async def test_a_rule_says_which_way_is_worse_and_a_repair_is_no_fault(deploying):
    async with deploying(rules=[{"labels": {"service": "ruled"}, "direction": "up"}]) as api:
        await api.feed(latency(-45, service="ruled"), latency(seed=1, service="repaired"), until=290)
        fault = event((SINCE - 3600) * SECOND, "errors", service="repaired")
        fall = event(SINCE * SECOND, "errors", after=1, service="ruled")
        await api.service.backend.publish([fault, revert(fault, SINCE * SECOND), fall])
        assert [(await api.verdict(f"service={name}"))[0] for name in ("ruled", "repaired")] == ["pass", "pass"]


async def test_series_that_began_with_the_deploy_never_pass_it(deploying):
    async with deploying() as api:
        await api.feed(latency(service="api")[DEPLOY:], until=400)
        verdict, reason = await api.verdict("service=api")
        assert (verdict, "not yet warmed up" in reason) == ("pending", True)


async def test_a_rolling_deploy_is_judged_by_the_merged_series(deploying):
    def rolled(name, size):
        old, new = (latency(size, service=name, pod=f"{name}-{n}") for n in (1, 2))
        return old[:DEPLOY], new[DEPLOY:]

    async with deploying() as api:
        await api.feed(*rolled("bad", 150), *rolled("good", 0), until=400)  # A member is waited for, for 128 samples.
        assert [(await api.verdict(label))[0] for label in ("service=bad", "service=good", "pod=bad-2")] == [
            "fail",
            "pass",
            "fail",
        ]


async def test_an_instance_that_is_a_uuid_is_a_process_that_the_deploy_replaces(deploying):
    old, new = (latency(service="api", instance=str(uuid.UUID(int=n))) for n in (1, 2))
    async with deploying() as api:
        await api.feed(old[:DEPLOY], new[DEPLOY:], until=400)
        verdict, reason = await api.verdict("service=api")
        assert verdict == "pass", reason


async def test_a_young_minor_breakout_holds_it_up_and_an_old_one_does_not(deploying):
    async with deploying() as api:
        await api.feed(latency(service="api"), until=DEPLOY + 40)
        await api.service.backend.publish([minor(event((SINCE + 37 * INTERVAL) * SECOND, service="api"))])
        assert "may yet prove major" in (await api.verdict("service=api"))[1]
        await api.feed(latency(service="api"), until=DEPLOY + 50)
        assert await api.verdict("service=api") == (
            "pass",
            "no major breakout is to blame in 1 series; 1 minor breakout",
        )


async def test_what_is_found_but_not_yet_published_cannot_pass(deploying, monkeypatch):
    async def refuse(events):
        raise Unavailable("the broker is away")

    async with deploying() as api:
        monkeypatch.setattr(api.service.backend, "publish", refuse)
        await api.feed(latency(150, service="api"), until=400)
        assert (await api.verdict("service=api"))[0] == "pending"
        monkeypatch.undo()
        assert (await api.get("/v1/verdict?since=noon")).status_code == 400


async def test_a_series_that_has_gone_silent_since_is_no_pass(deploying, monkeypatch):
    async with deploying() as api:
        await api.feed(latency(service="api"), until=400)
        assert (await api.verdict("service=api"))[0] == "pass"
        monkeypatch.setattr("breakoutd.pipeline.shard.has_stopped", lambda *_: True)
        verdict, reason = await api.verdict("service=api")
        assert (verdict, "silent: no sample" in reason) == ("pending", True)


@pytest.mark.parametrize("own", [{}, {"pod": "a"}], ids=["version alone", "with a pod"])
async def test_a_new_version_passes_only_if_it_runs_as_its_forerunners_do(deploying, own):
    old = latency(service="api", version="1", **own)
    slow_neighbour = latency(60, at=0, seed=3, service="other", version="1", **own)
    new = [
        latency(size, seed=n, service="api", version=name, **own)[DEPLOY:]
        for n, (name, size) in enumerate([("good", 0), ("bad", 60)], 1)
    ]
    async with deploying() as api:
        await api.feed(old, slow_neighbour, *new, until=DEPLOY + 10)
        verdict, reason = await api.verdict("version=good")
        assert (verdict, reason.rpartition(": ")[2]) == ("pending", "10 of 36 samples")
        await api.feed(old, slow_neighbour, *new, until=DEPLOY + 40)
        assert (await api.verdict("version=good"))[0] == "pass"
        verdict, reason = await api.verdict("version=bad")
        assert (verdict, "where its forerunners run at" in reason) == ("pending", True)


async def test_a_silence_that_the_peers_share_is_not_blamed(deploying):
    tracks = [{"service": "api", "track": name} for name in ("canary", "stable")]
    canary, stable = (event(SINCE * SECOND, "latency", after=0, kind="silence", **labels) for labels in tracks)
    async with deploying() as api:
        await api.feed(*(latency(**labels) for labels in tracks), until=DEPLOY + 1)
        await api.service.backend.publish([canary])
        assert (await api.verdict("track=canary"))[0] == "fail"
        await api.service.backend.publish([stable])
        assert (await api.verdict("track=canary"))[0] == "pending"
        assert [one["id"] for one in api.last["shared"]] == [canary.id]


async def test_a_peer_that_has_just_come_back_shares_no_silence(deploying):
    tracks = [{"service": "api", "track": name} for name in ("canary", "stable")]
    canary = event(SINCE * SECOND, "latency", after=0, kind="silence", **tracks[0])
    earlier = event((SINCE - 7200) * SECOND, "latency", after=0, kind="silence", **tracks[1])
    async with deploying() as api:
        await api.feed(*(latency(**labels) for labels in tracks), until=DEPLOY + 1)
        await api.service.backend.publish([earlier, revert(earlier, SINCE * SECOND), canary])
        assert (await api.verdict("track=canary"))[0] == "fail"


@pytest.mark.parametrize("label", ["service=api", "track=canary"])
@pytest.mark.parametrize(
    ("size", "wanted", "words"),
    [(0, "pass", "1 new series run no worse"), (60, "pending", "where its forerunners run at")],
)
async def test_a_new_canary_is_compared_although_warm_series_are_selected_too(deploying, label, size, wanted, words):
    fleet = (
        latency(service="api", track="stable"),
        latency(seed=1, service="other", track="canary"),
        latency(size, seed=2, service="api", track="canary")[DEPLOY + 20 :],
    )
    async with deploying() as api:
        await api.feed(*fleet, until=DEPLOY + 40)
        verdict, reason = await api.verdict(label)
        assert (verdict, reason.startswith("waiting for new series")) == ("pending", True), reason
        await api.feed(*fleet, until=DEPLOY + 60)
        verdict, reason = await api.verdict(label)
        assert (verdict, words in reason) == (wanted, True), reason
