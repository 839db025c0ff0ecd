"""A bad rolling deploy, sent by remote write to a service that is killed in the middle of it."""

import cramjam

from breakoutd.offline.replay import replay
from breakoutd.settings import Settings
from tests import pods
from tests.breakoutd.feeds.producers import remote_write
from tests.waiting import until
from tests.workload import in_pieces


def test_a_kill_during_a_deploy_changes_no_merged_breakout(serve):
    samples = [(*sample[:3], float(sample[3])) for sample in pods.deploy(count=2, slower=3, length=380)]
    expected = [event.model_dump(mode="json") for event in replay(pods.batch_of(samples), Settings()).events]
    service = serve(checkpoint_interval=0.1)
    for number, piece in enumerate(in_pieces(samples, 20)):
        body = bytes(cramjam.snappy.compress_raw(remote_write(piece)))
        assert service.http.post("/api/v1/write", content=body).status_code == 204
        if number == 15:
            service.wait_for_metric("checkpoints_total", 1)
            service.kill()
            service.start()

    def told():
        return sorted(({name: one[name] for name in expected[0]} for one in service.breakouts()), key=str)

    until(lambda: told() == sorted(expected, key=str), lambda: f"{expected}, not {told()}")
    assert [event["labels"] for event in expected if event["severity"] == "major"] == [{"job": "api"}]
