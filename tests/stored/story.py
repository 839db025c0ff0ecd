"""What a release is given to store."""

from tests.waiting import until
from tests.workload import START, stepped

STORED, SAVED = 290, 250
"""Samples of each series that are stored, and how many of them the checkpoint does."""


def samples(rows):
    """A gauge that has already stepped, and a counter whose rate steps just after what is stored."""
    total, counter = 0, stepped("requests_total", at=300, host="a")
    for sample in counter:
        sample["value"] = total = total + 60 * sample["value"]
    return stepped("cpu", at=200, host="a")[rows] + counter[rows]


def taken(replica):
    return [series["samples"] for series in replica.items("/v1/series")]


def seen(replica):
    """What users can see of the past."""
    events = replica.breakouts(1)
    paths = [f"/v1/breakouts/{event['id']}/chart" for event in events]
    for path in paths:
        replica.wait_for(path)
    return events, [replica.get(path)["points"] for path in paths], replica.items("/v1/markers")


def store(replica, program):
    """Leave a checkpoint, and samples after it that only the log has. Returns what was `seen`."""
    try:
        replica.start(program=program)
        replica.http.post("/v1/markers", json={"text": "Deploy 1.0", "time": START + 199 * 60})
        replica.http.post("/v1/samples", json=samples(slice(SAVED)))
        replica.wait_for_metric("samples_processed_total", 2 * SAVED)
        assert replica.stop() == 0
        replica.start(program=program).http.post("/v1/samples", json=samples(slice(SAVED, STORED)))
        until(lambda: taken(replica) == [STORED, STORED - 1], "every sample")
        return seen(replica)
    finally:
        replica.kill()
