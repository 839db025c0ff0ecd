from itertools import pairwise

import numpy as np
import pytest

from breakoutd import clock
from breakoutd.offline.replay import replay
from breakoutd.runtime import demo
from breakoutd.runtime.demo import HOUR, MINUTE
from breakoutd.samples import SECOND, Batch
from breakoutd.settings import Settings
from tests.workload import START


@pytest.mark.parametrize("hour", [0, 5, 13, 19, 125])
def test_the_story_is_the_same_whenever_it_starts(hour):
    start, random = START * SECOND + hour * HOUR + 7 * MINUTE, np.random.default_rng(1)
    history, live = demo.samples(start, None, start, random), demo.samples(start, start, start + 40 * MINUTE, random)
    columns = (np.concatenate([getattr(history, name), getattr(live, name)]) for name in ("which", "times", "values"))
    events = replay(Batch(history.series, *columns), Settings()).events

    told = [(e.metric, e.direction, bool(e.reverts), clock.from_datetime(e.detected_at) > start) for e in events]
    assert told == [
        *[("api.latency_ms", "up", False, False)] * 6,
        ("mail.queue_depth", "up", False, True),
        *[("api.latency_ms", "down", True, True)] * 6,
        ("mail.queue_depth", "down", True, True),
    ]


def test_each_marker_is_made_once_as_time_passes():
    start = START * SECOND
    steps = [None, *range(start, start + 2 * HOUR, 7 * MINUTE)]
    made = [marker for since, until in pairwise(steps) for marker in demo.deploys(start, since, until)]
    texts = ["Deploy api 2.4.0", "Roll back api 2.4.0", "Deploy api 2.5.0", "Roll back api 2.5.0", "Deploy api 2.6.0"]
    assert [marker.text for marker in made] == texts
