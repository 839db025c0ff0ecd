"""`breakoutd serve --demo`, on each backend."""

import pytest

from tests.live_workload import RETURN, live
from tests.receiver import Receiver
from tests.waiting import until


@pytest.fixture(params=["embedded", "kafka"])
def settings(request, tmp_path):
    return request.getfixturevalue("kafka").settings if request.param == "kafka" else {"data_dir": tmp_path / "data"}


def test_the_demo_tells_its_story_once_and_its_history_pages_nobody(serve, settings):
    with Receiver() as receiver:
        service = serve("--demo", notify="all", **settings, **receiver.settings)
        [deploy] = service.breakouts(1)
        assert (deploy["severity"], len(deploy["members"])) == ("major", 6)
        [incident] = service.items("/v1/incidents")
        assert (incident["count"], incident["open"], incident["metrics"]) == (1, 1, ["api.latency_ms"])
        assert incident["labels"] == {"env": "demo", "service": "api"}
        assert [marker["text"] for marker in incident["markers"]] == ["Deploy api 2.4.0"]
        until(
            lambda: sum(one["alerting"] for one in service.items("/v1/series") if "pod" not in one["labels"]) == 4,
            "every series",
        )

        assert service.stop() == 0
        service.start()
        service.wait_for_metric("samples_accepted_total", 1)
        service.http.post("/v1/samples", json=live("real")[:RETURN])
        until(receiver.taken, "the real breakout")
        # The queue's breakout is live, and on a slow machine it may have come by now.
        assert {breakout["metric"] for breakout in receiver.taken()} - {"mail.queue_depth"} == {"real"}
        assert len(service.items("/v1/markers")) == 1
        assert len(service.items("/v1/breakouts", metric="api.latency_ms")) == 1
