import json

from breakoutd.samples import Kind
from tests.breakoutd.feeds.reading import NEW_YEAR, read

OCTETS = {"values": [1.5, None], "dstypes": ["derive", "derive"], "dsnames": ["rx", "tx"], "time": 1704067200.25}
OCTETS |= {"host": "a", "plugin": "interface", "plugin_instance": "eth0", "type": "if_octets", "type_instance": ""}
MEMORY = {"values": [7], "dstypes": ["gauge"], "dsnames": ["value"], "time": 1704067200, "host": "a"}
MEMORY |= {"plugin": "memory", "plugin_instance": "", "type": "memory", "type_instance": "used", "meta": {"x": 1}}


def test_names_labels_and_nulls():
    result = read(json.dumps([OCTETS, MEMORY]))
    assert result.samples == [
        ("interface_if_octets_rx", {"host": "a", "plugin_instance": "eth0"}, NEW_YEAR + 250_000, 1.5),
        ("memory", {"host": "a", "type_instance": "used"}, NEW_YEAR, 7),
    ]
    assert result.kinds == {"interface_if_octets_rx": Kind.RATE_OR_TOTAL, "memory": Kind.GAUGE}
    assert result.dropped == {"no_value": 1}


def test_a_list_whose_values_do_not_match_its_names_costs_only_itself():
    result = read(json.dumps([OCTETS | {"values": [1]}, MEMORY]))
    assert (len(result.samples), result.rejected) == (1, [("malformed", 1)])


def test_the_default_format_is_refused_with_the_setting_to_change():
    assert "Format to JSON" in read("PUTVAL a/load/load interval=10.000 1704067200.000:1:2:3").details
