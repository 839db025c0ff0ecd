"""`breakoutd check`, and what deploy/ has for it, against a running service."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import yaml

from tests.needs import ROOT
from tests.process import environment, run
from tests.waiting import free_port, until
from tests.workload import INTERVAL, START, stepped

SINCE = START + 200 * INTERVAL


def argo(url, label):
    """What Argo Rollouts would make of one measurement."""
    [metric] = yaml.safe_load((ROOT / "deploy/argo/analysis-template.yaml").read_text())["spec"]["metrics"]
    web, args = metric["provider"]["web"], {"url": url, "label": label, "since": str(SINCE), "token": "t"}

    def filled(text):
        return re.sub(r"{{args\.(\w+)}}", lambda match: args[match[1]], text)

    reply = httpx.get(
        filled(web["url"]), headers={h["key"]: filled(h["value"]) for h in web["headers"]}, trust_env=False
    )
    result = reply.raise_for_status().json()[re.fullmatch(r"{\$\.(\w+)}", web["jsonPath"])[1]]
    return [name for name in ("success", "failure") if metric[f"{name}Condition"] == f'result == "{result}"']


def test_the_command_the_template_and_the_ci_step_give_the_verdict(serve, tmp_path):
    service = serve(read_token="t")
    samples = stepped(length=290, at=200, size=150, service="api") + stepped(length=290, size=0, service="web")
    service.http.post("/v1/samples", json=samples)
    service.wait_for_metric("samples_processed_total", len(samples))

    def check(name, *more, url=service.url, token="t"):
        return run("check", "--url", url, "--label", f"service={name}", "--since", SINCE, *more, read_token=token)

    passed = check("web", "--json", "--wait", "1m")
    assert (passed.returncode, json.loads(passed.stdout)["verdict"]) == (0, "pass")
    pending = check("absent", "--wait", "0.5s")
    assert (pending.returncode, pending.stdout) == (3, "PENDING: no live series matches\n")
    for done, cause in [
        (check("api", token="x"), "401"),
        (check("api", url=f"127.0.0.1:{free_port()}"), "cannot reach"),
    ]:
        assert (done.returncode, cause in done.stderr) == (2, True)

    assert [argo(service.url, f"service={name}") for name in ("api", "web", "absent")] == [["failure"], ["success"], []]

    steps = yaml.safe_load((ROOT / "deploy/ci/github-actions.yml").read_text())["jobs"]["deploy"]["steps"]
    [script] = (step["run"] for step in steps if step.get("id") == "check")
    given = {"URL": service.url, "SINCE": str(SINCE), "GITHUB_OUTPUT": str(tmp_path / "output")}
    given["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], env=environment({"read_token": "t"}) | given, capture_output=True, text=True
    )
    assert (done.returncode, (tmp_path / "output").read_text()) == (1, "status=1\n")
    assert done.stdout.startswith("FAIL: 1 major breakout, first in cpu")


def test_any_replica_judges_the_series_of_all(serve, kafka):
    replicas = [serve(**kafka.settings | {"partitions": 4}) for _ in range(2)]
    samples = [
        sample
        for n in range(12)
        for sample in stepped(
            length=290, at=200, size=150 * (n == 0), seed=n, service="api", bad=str(n == 0), host=str(n)
        )
    ]
    replicas[0].http.post("/v1/samples", json=samples)
    for replica in replicas:
        for label, wanted in (("bad=False", ("pass", "in 11 series")), ("bad=True", ("fail", "1 major breakout"))):

            def agrees(replica=replica, label=label, wanted=wanted):
                reply = replica.get("/v1/verdict", since=SINCE, label=label)
                return reply["verdict"] == wanted[0] and wanted[1] in reply["reason"]

            until(agrees, f"{wanted} from {replica.url}")
