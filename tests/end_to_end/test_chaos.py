from benchmarks.chaos.run import run
from tests import needs
from tests.kafka.broker import kafka_jars


def test_one_fault_of_each_kind_on_three_brokers_changes_no_event(tmp_path):
    if not kafka_jars():
        needs.missing("needs Apache Kafka, started by the test")
    problems, counts = run(5, 1, tmp_path)
    assert problems == []
    assert min(counts[kind] for kind in ("major", "minor", "merged")) > 0
