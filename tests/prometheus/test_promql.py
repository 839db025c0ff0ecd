import pytest

from breakoutd.feeds.limits import MAX_NAME
from breakoutd.sources.prometheus.promql import metric_name, selectors, tidy


@pytest.mark.parametrize(
    "query",
    ["up", "job:calls:rate5m", 'up {a="}", b=~`\\d{2}`}', "{\"a.b\", c='\\''}", "order_total", "info", "by_host"],
)
def test_a_selector_is_itself(query):
    assert selectors(query) == [query]


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ('sum by (job) (rate(a{x="b(c)"}[5m])) / ON(job) group_left(team) b offset 1h30m', ['a{x="b(c)"}', "b"]),
        ("sum(a) without (pod) > bool 1e3 or a unless c", ["a", "c"]),
        ('label_replace(max_over_time(a[1h:1m]), "x", "$1", "y", "(.*)") * 0x1F', ["a"]),
        ("a / on(x) group_left b", ["a", "b"]),
        ("vector(1) + time() - Inf", []),
    ],
)
def test_the_selectors_of_an_expression(query, found):
    assert selectors(query) == found


def test_layout_and_comments_do_not_change_a_query():
    assert tidy('  sum(  # all "of\r\n\ta{b="#  c"})\n') == 'sum( a{b="#  c"})'


def test_results_get_names_that_cannot_collide():
    assert metric_name("rate(a[5m])", "") == "rate(a[5m])"
    assert metric_name("a offset 1d", "a") == "a offset 1d"
    assert metric_name('{job="x"} > 0', "a") == 'a: {job="x"} > 0'
    assert metric_name('label_replace(sum(a), "__name__", "all", "", "")', "all") == "all"
    long = {metric_name("a + " * 400 + last, "") for last in "bc"}
    assert [len(name) for name in long] == [MAX_NAME] * 2
