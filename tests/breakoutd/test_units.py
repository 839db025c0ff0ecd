import pytest

from breakoutd.units import unit_of


@pytest.mark.parametrize(
    ("metric", "as_level", "as_rate"),
    [
        ("node_memory_MemFree_bytes", "B", "B/s"),
        ("node_network_receive_bytes_total", "B", "B/s"),
        ("net_bytes_recv", "B", "B/s"),
        ("node_cpu_seconds_total", "s", "s/s"),
        ("http_request_duration_seconds_sum", "s", "s/s"),
        ("http_request_duration_seconds_p95", "s", "s/s"),
        ("http_request_duration_seconds_count", None, "/s"),
        ("http_request_duration_seconds_created", None, "/s"),
        ("web-1.api.latency_ms", "ms", "ms/s"),
        ("query_time_ns", "ns", "ns/s"),
        ("disk_used_percent", "%", "%/s"),
        ("disk_read_bytes_per_second", "B/s", None),
        ("requests_per_second", "/s", None),
        ("orders_us", None, "/s"),
        ("calls_per_ms", None, "/s"),
        ("errors_last_60_seconds", None, "/s"),
        ("free_kilo_bytes", None, "/s"),
        ("latency_milli_seconds", None, "/s"),
        ("node_network_speed_bytes", None, "/s"),
        ("job:rate5m:sent_bytes", None, "/s"),
        ("free_bytes / size_bytes", None, "/s"),
        ("total", None, "/s"),
    ],
)
def test_a_unit_is_given_only_where_the_name_leaves_no_doubt(metric, as_level, as_rate):
    assert (unit_of(metric, False), unit_of(metric, True)) == (as_level, as_rate)
