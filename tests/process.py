"""The product as users run it: real processes."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.waiting import free_port, until

COMMAND = [sys.executable, "-m", "breakoutd"]
IN_ORDER = {"reorder_grace": "1ms"}
"""A test's pushes come one after the other, so it need not wait for stragglers."""


def environment(settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("BREAKOUTD_")}
    given = {
        f"BREAKOUTD_{name.upper()}": json.dumps(v) if isinstance(v, dict | list) else str(v)
        for name, v in settings.items()
    }
    return inherited | given


def run(*arguments, stdin=None, **settings):
    """Run a command to its end. Settings go in as variables."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, input=stdin, env=environment(settings), capture_output=True, text=True, timeout=240)


def replayed(path, *arguments):
    """The events of an orderly `replay`."""
    done = run("replay", path, "--json", *arguments)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


class Replica:
    """`breakoutd serve`. It keeps its port, folder and log across `stop` and `start`."""

    def __init__(self, folder, *arguments, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.arguments, self.settings = arguments, settings if "kafka" in settings else IN_ORDER | settings
        self.process = None
        token = settings.get("read_token")
        self.http = httpx.Client(
            base_url=self.url,
            timeout=30,
            trust_env=False,
            headers={"Authorization": f"Bearer {token}"} if token else {},
        )

    def launch(self, program=COMMAND):
        command = [*program, "serve", "--port", str(self.port), *map(str, self.arguments)]
        with (self.folder / "service.log").open("ab") as log:
            self.process = subprocess.Popen(
                command, cwd=self.folder, env=environment(self.settings), stdout=log, stderr=log
            )

    def start(self, ready=True, program=COMMAND):
        self.launch(program)
        self.wait_for("/readyz" if ready else "/healthz")
        return self

    def wait_for(self, path, status=200, seconds=180):
        def answers():
            assert self.process.poll() is None, self.log
            try:
                return self.http.get(path).status_code == status
            except httpx.TransportError:
                return False

        until(answers, lambda: f"{status} from {path}; the log:\n{self.log}", seconds)

    def stop(self, how=signal.SIGTERM):
        """Return the exit status."""
        self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        if self.process:
            self.stop(signal.SIGKILL)

    @property
    def log(self):
        return (self.folder / "service.log").read_text()

    def get(self, path, **parameters):
        reply = self.http.get(path, params=parameters or None)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def items(self, path, **parameters):
        """Every item of a list, through all its pages."""
        parameters.setdefault("limit", 1000)
        pages = [self.get(path, **parameters)]
        while pages[-1]["next"]:
            pages.append(self.get(path, **parameters, cursor=pages[-1]["next"]))
        return [item for page in pages for item in page["items"]]

    def breakouts(self, at_least=0, seconds=60):
        until(
            lambda: len(self.items("/v1/breakouts")) >= at_least, lambda: f"{at_least} breakouts:\n{self.log}", seconds
        )
        return self.items("/v1/breakouts")

    def metric(self, name, **labels):
        """The sum of the samples of `breakoutd_NAME` that have these labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        found = [sample for family in families for sample in family.samples if sample.name == f"breakoutd_{name}"]
        assert found, f"breakoutd_{name} is not exported"
        return sum(sample.value for sample in found if labels.items() <= sample.labels.items())

    def wait_for_metric(self, name, at_least, seconds=60, **labels):
        until(
            lambda: self.metric(name, **labels) >= at_least,
            lambda: f"{name} {labels} to reach {at_least}, not {self.metric(name, **labels)}; the log:\n{self.log}",
            seconds,
        )
