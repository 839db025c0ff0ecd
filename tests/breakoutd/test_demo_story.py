from itertools import pairwise

import numpy as np
import pytest

from breakoutd import clock
from breakoutd.offline.replay import Replay
from breakoutd.runtime import demo
from breakoutd.runtime.demo import HOUR, MINUTE
from breakoutd.samples import SECOND
from breakoutd.settings import Settings
from tests.workload import START


@pytest.mark.parametrize("hour", [0, 5, 13, 19, 125])
def test_the_story_is_the_same_whenever_it_starts(hour):
    start, random = START * SECOND + hour * HOUR + 7 * MINUTE, np.random.default_rng(1)
    run = Replay(Settings())
    for since, until in pairwise([None, *range(start, start + 37 * MINUTE, 9 * MINUTE)]):
        run.feed(demo.samples(start, since, until, random))
    events = run.finish().events

    told = [(e.metric, e.direction, bool(e.reverts), clock.from_datetime(e.major_at) > start) for e in events]
    assert told == [
        ("api.latency_ms", "up", False, False),
        ("mail.queue_depth", "up", False, True),
        ("api.latency_ms", "down", True, True),
        ("mail.queue_depth", "down", True, True),
    ]
    assert (events[0].labels, len(events[0].members)) == (demo.API, 6)


def test_the_deploy_is_reported_with_no_wait():
    run = Replay(Settings())
    run.feed(demo.samples(START * SECOND, None, START * SECOND, np.random.default_rng(1)))
    assert [event.labels for event in run._events if event.severity == "major"] == [demo.API]


def test_each_marker_is_made_once_as_time_passes():
    start = START * SECOND
    steps = [None, *range(start, start + 2 * HOUR, 7 * MINUTE)]
    made = [marker for since, until in pairwise(steps) for marker in demo.deploys(start, since, until)]
    texts = ["Deploy api 2.4.0", "Roll back api 2.4.0", "Deploy api 2.5.0", "Roll back api 2.5.0", "Deploy api 2.6.0"]
    assert [marker.text for marker in made] == texts
