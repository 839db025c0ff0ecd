"""The deployment files agree with the product. `make lint-deploy` checks their syntax."""

import json
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from breakoutd import telemetry
from breakoutd.settings import NAMES
from tests import needs

DEPLOY = needs.ROOT / "deploy"
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def promtool(*arguments):
    done = subprocess.run([needs.program("promtool"), *arguments], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="process metrics exist only on Linux")
def test_every_query_names_metrics_that_are_exported():
    telemetry.NOTIFY_PENDING.labels("webhook")  # As a configured receiver does.
    families = text_string_to_metric_families(generate_latest(telemetry.REGISTRY).decode())
    exported = {sample.name for family in families for sample in family.samples}
    for query in [*QUERIES, *(rule["expr"] for rule in RULES if rule["alert"] != "BreakoutdDown")]:
        assert set() < set(re.findall(r"breakoutd_\w+", query)) <= exported, query


def test_the_dashboards_queries_parse(tmp_path):
    rules = [{"record": f"q{n}", "expr": re.sub(r"\$__\w+", "5m", query)} for n, query in enumerate(QUERIES)]
    (tmp_path / "rules.yml").write_text(yaml.dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


def test_every_alert_fires_when_it_should_and_not_otherwise():
    cases = yaml.safe_load((DEPLOY / "prometheus/alerts.test.yml").read_text())["tests"]
    covered = {(check["alertname"], bool(check["exp_alerts"])) for case in cases for check in case["alert_rule_test"]}
    assert covered == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}
    promtool("test", "rules", DEPLOY / "prometheus/alerts.test.yml")


def test_the_manifests_and_the_image_use_known_settings():
    manifests = (DEPLOY / "kubernetes/breakoutd.yaml").read_text()
    variables = re.findall(r"BREAKOUTD_(\w+)", manifests + (needs.ROOT / "Dockerfile").read_text())
    config = tomllib.loads(next(yaml.safe_load_all(manifests))["data"]["breakoutd.toml"])
    assert {*config, *map(str.lower, variables)} <= set(NAMES)


def test_compose_checks_every_service_and_binds_to_loopback():
    for service in yaml.safe_load((needs.ROOT / "docker-compose.yml").read_text())["services"].values():
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_the_demo_producer_causes_breakouts_on_every_host(serve, kafka):
    service = serve(**kafka.settings)
    producer = subprocess.Popen([sys.executable, DEPLOY / "compose/producer.py", kafka.address, kafka.input])
    try:
        service.wait_for_metric("samples_processed_total", 6 * 1800)
        assert len({event["labels"]["host"] for event in service.breakouts(12)}) == 6
    finally:
        producer.kill()
        producer.wait()
