"""One run: the faults in a seeded order, and then the comparison with `replay`."""

import contextlib
import json
import random
import time
from collections import Counter, defaultdict
from datetime import datetime

from benchmarks.chaos.cluster import RECOVERY_SECONDS, Cluster
from benchmarks.chaos.load import HOSTS, KafkaFeed, PushFeed
from tests.process import replayed
from tests.waiting import until
from tests.workload import INTERVAL, START, by_id

MIX = {Cluster.kill: 5, Cluster.freeze: 6, Cluster.clock_step: 6, Cluster.broker_loss: 2, Cluster.rolling_restart: 1}
"""Of every 20. A rolling restart stops and starts all three replicas."""
OPEN_ROUNDS = 4
"""A merged series' newest rounds wait for members that may still report. `replay` knows that none will."""


def plan(count, chance):
    """Five faults are enough to have one of each kind."""
    turns = [(turn / share, fault) for fault, share in MIX.items() for turn in range(count)]
    faults = [fault for _, fault in sorted(turns, key=lambda pair: pair[0])[:count]]
    chance.shuffle(faults)
    return faults


def run(count, seed, folder, say=print):
    """Return what was wrong, and counts of what was compared. Raises AssertionError where recovery does not come."""
    chance, seconds = random.Random(seed), defaultdict(list)
    with contextlib.ExitStack() as stack:
        cluster = Cluster(folder, stack)
        feeds = [KafkaFeed(cluster.kafka, seed), PushFeed(cluster.replicas, seed)]
        for feed in feeds:
            feed.start()
        cluster.recover()
        for number, fault in enumerate(plan(count, chance), 1):
            time.sleep(chance.uniform(0, 0.3))  # So that it can strike at any point of a round.
            began = time.monotonic()
            fault(cluster, chance)
            cluster.recover()
            seconds[fault.__name__].append(time.monotonic() - began)
            say(f"{number:4} {fault.__name__:16} {seconds[fault.__name__][-1]:5.1f} s")
        for feed in feeds:
            feed.ending.set()
        until(lambda: not any(feed.is_alive() for feed in feeds), "the feeds to end", RECOVERY_SECONDS)
        for name, times in seconds.items():
            say(f"{name}: {len(times)} times, {sum(times) / len(times):.1f} s each until all had recovered")

        sent = [message for feed in feeds for message in feed.sent]
        (folder / "sent.jsonl").write_bytes(b"\n".join(sent))
        expected = by_id(replayed(folder / "sent.jsonl"))
        undue = _not_due(expected, {feed.name: feed.rounds for feed in feeds})
        with contextlib.suppress(AssertionError):
            until(lambda: not _lost(cluster, feeds) and not _unlike_in_rest(cluster, expected, undue), "the end", 30)
        published = [json.loads(record.value) for record in cluster.kafka.read(cluster.kafka.output)]
        # A replica that wakes may repeat a minor form after the major one.
        latest = by_id(sorted(published, key=lambda event: event["severity"] == "major"))
        problems = [
            *_lost(cluster, feeds),
            *_unlike("the topic", latest, expected, undue),
            *_unlike_in_rest(cluster, expected, undue),
        ]
        problems += [f"{one.folder.name} logged a traceback" for one in cluster.replicas if "Traceback" in one.log]
    counts = Counter(samples=len(sent), events=len(expected))
    counts.update(event["severity"] for event in expected.values())
    counts["merged"] = sum(map(_is_merged, expected.values()))
    counts["not yet due"] = len(undue)
    counts["repeats on the topic"] = len(published) - len({(event["id"], event["severity"]) for event in published})
    return problems, counts


def _is_merged(event):
    return event["metric"] == "latency" and "pod" not in event["labels"]


def _not_due(expected, rounds):
    """The ids of events whose latest form comes of a round that may still be open. `rounds` is by feed."""
    return {
        name
        for name, event in expected.items()
        if _is_merged(event)
        and datetime.fromisoformat(event["major_at"] or event["detected_at"]).timestamp()
        >= START + (rounds[event["labels"]["feed"]] - OPEN_ROUNDS) * INTERVAL
    }


def _lost(cluster, feeds):
    """A lost sample seldom changes an event, so those of the plain series are counted too."""
    listed = cluster.replicas[0].items("/v1/series", metric="load")
    taken = Counter((series["labels"]["feed"], series["samples"]) for series in listed)
    wanted = Counter({(feed.name, feed.rounds): HOSTS for feed in feeds})
    return [] if taken == wanted else [f"series by feed and samples taken: {dict(taken)}, not {dict(wanted)}"]


def _unlike_in_rest(cluster, expected, undue):
    return [
        problem
        for replica in cluster.replicas
        for problem in _unlike(replica.folder.name, by_id(replica.items("/v1/breakouts")), expected, undue)
    ]


def _unlike(where, found, expected, undue):
    return [
        f"{where} has {found.get(name)}, and replay has {expected.get(name)}"
        for name in sorted((found.keys() | expected.keys()) - undue)
        if found.get(name) != expected.get(name)
    ]
