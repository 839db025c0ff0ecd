import subprocess
import sys
from dataclasses import fields

import pytest
from pydantic import ValidationError

from breakoutd.rules import Rule, Treatment, treatment
from edm.stream.policy import Policy

RULES = [
    Rule(metric="debug.*", ignore=True),
    Rule(metric="api.*", labels={"env": "prod*", "host": "web-?"}, direction="up", min_size=30),
    Rule(metric="api.*", sensitivity=0.5),
    Rule(labels={"unit": "*"}, type="counter"),
    Rule(metric="queue_total", type="gauge"),
]


@pytest.mark.parametrize(
    ("metric", "labels", "expected"),
    [
        ("debug.x", {}, Treatment(Policy(), ignore=True)),
        ("api.ms", {"env": "production", "host": "web-1", "az": "a"}, Treatment(Policy(direction="up", min_size=30))),
        ("api.ms", {"env": "production", "host": "web-10"}, Treatment(Policy(sensitivity=0.5))),
        ("api.ms", {"env": "production"}, Treatment(Policy(sensitivity=0.5))),
        ("bytes", {"unit": ""}, Treatment(Policy(), counter=True)),
        ("queue_total", {}, Treatment(Policy(), counter=False)),
        ("my.api.ms", {}, Treatment(Policy())),
        ("API.ms", {}, Treatment(Policy())),
    ],
)
def test_the_first_matching_rule_applies(metric, labels, expected):
    assert treatment(RULES, metric, labels) == expected


def test_a_rule_has_every_option_of_a_policy():
    assert {field.name for field in fields(Policy)} <= set(Rule.model_fields)


@pytest.mark.parametrize("options", [{"sensitivty": 2}, {"window": 10}, {"direction": "left"}, {"cycle": "often"}])
def test_a_bad_rule_is_refused_when_read(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        Rule(**options)


def test_reading_rules_does_not_wait_for_numba():
    script = "import sys, breakoutd.rules; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
