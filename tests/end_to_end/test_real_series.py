"""Real CloudWatch series, from a file through Kafka to every place where a breakout shows."""

import csv
import json
import subprocess
from datetime import UTC, datetime

from tests import needs
from tests.process import replayed, run


def row_of(event, path):
    with path.open() as file:
        times = [datetime.fromisoformat(row["timestamp"]).replace(tzinfo=UTC) for row in csv.DictReader(file)]
    return times.index(datetime.fromisoformat(event["timestamp"]))


def test_a_real_step_is_the_same_event_everywhere_and_real_spikes_give_none(serve, kafka):
    step = needs.shared("data/nab/rds_cpu_utilization_cc0c53.csv")
    spikes = needs.shared("data/nab/ec2_cpu_utilization_24ae8d.csv")
    kcat = needs.program("kcat")
    service = serve(**kafka.settings)

    for path in (spikes, step):
        sent = run("publish", path, "--kafka", kafka.address, input_topics=kafka.input)
        assert "Sent 4,032 samples" in sent.stderr
    service.wait_for_metric("samples_processed_total", 2 * 4032)

    expected = replayed(step)
    assert 1 <= len(expected) <= 2
    assert any(abs(row_of(event, step) - 3080) <= 3 for event in expected)
    assert replayed(spikes) == []
    assert service.breakouts(len(expected))[::-1] == expected
    assert service.metric("breakouts_total") == len(expected)
    subscriber = [kcat, "-C", "-e", "-J", "-b", kafka.address, "-t", kafka.output]
    records = [json.loads(line) for line in subprocess.check_output(subscriber, timeout=60).splitlines()]
    assert [json.loads(record["payload"]) for record in records] == expected
    for record, event in zip(records, expected, strict=True):
        headers = dict(zip(record["headers"][::2], record["headers"][1::2], strict=True))
        assert record["key"] == event["series_id"]
        assert headers["ce_id"] == event["id"]
        assert headers["ce_time"] == event["detected_at"]
        assert headers.keys() == {"ce_specversion", "ce_id", "ce_source", "ce_type", "ce_time", "content-type"}
