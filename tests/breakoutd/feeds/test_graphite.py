import pytest

from tests.breakoutd.feeds.reading import DEFAULT, NEW_YEAR, read


def test_tags_fractions_now_and_nan():
    result = read("a.b;tag=v=1 1.5 1704067200\r\na.b\t2\t1704067200.5\r\n\r\na.b 3 -1\na.b 4\na.b nan 1704067200\n")
    assert result.samples == [
        ("a.b", {"tag": "v=1"}, NEW_YEAR, 1.5),
        ("a.b", {}, NEW_YEAR + 500_000, 2),
        ("a.b", {}, DEFAULT, 3),
        ("a.b", {}, DEFAULT, 4),
    ]
    assert (result.rejected, result.dropped) == ([], {"nan": 1})


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("a", "malformed"),
        ("a 1 2 3", "malformed"),
        ('up{job="api"} 1', "malformed"),
        ("a fast 1", "bad_value"),
        ("a 1 noon", "bad_time"),
        ("a;tag 1 1", "bad_labels"),
    ],
)
def test_a_bad_line_costs_only_itself(line, reason):
    result = read(f"{line}\na 1 1\n{line}\na 2 2")
    assert (len(result.samples), result.rejected) == (2, [(reason, 1), (reason, 3)])
