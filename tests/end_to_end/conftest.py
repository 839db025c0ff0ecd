"""The web page in headless Chromium. A test that uses `visit` also fails on a console error or a foreign request."""

import contextlib
import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests import needs
from tests.end_to_end.page import MARKUP, SCRIPT
from tests.live_workload import MAJOR, RETURN, STEP, live
from tests.process import Replica
from tests.workload import stepped

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 60_000
RULES = '[[rules]]\nmetric = "heartbeat"\nsilence_after = "1s"\n'


@pytest.fixture(scope="module")
def browser():
    path = needs.program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """It has an incident of eight hosts after a deploy, and an old breakout whose names are markup."""
    replica = Replica(tmp_path_factory.mktemp("page")).start()
    hosts = [live("api.latency_ms", seed, MAJOR, service="api", host=f"web-{seed}")[:RETURN] for seed in range(8)]
    odd = stepped(MARKUP, length=1500, size=150, note=SCRIPT, long="x" * 500)
    replica.http.post("/v1/samples", json=[*odd, *(sample for host in hosts for sample in host)])
    replica.http.post("/v1/markers", json={"time": hosts[0][STEP - 6]["timestamp"], "text": "Deploy 7"})
    replica.http.post("/v1/markers", json={"time": odd[295]["timestamp"], "text": SCRIPT})
    replica.breakouts(9)
    yield replica
    replica.kill()


@pytest.fixture(scope="module")
def spare(tmp_path_factory):
    """For tests that send series of their own, and look only at those."""
    folder = tmp_path_factory.mktemp("spare")
    (folder / "rules.toml").write_text(RULES)
    replica = Replica(folder, "--config", "rules.toml").start()
    yield replica
    replica.kill()


@pytest.fixture
def visit(browser):
    """`visit(url)` gives a page. `refusals` matches the failed requests that the test brings about on purpose."""
    faults = []
    with contextlib.ExitStack() as stack:

        def open_page(url, refusals="(?!)", **options):
            page = stack.enter_context(browser.new_context(**options)).new_page()
            page.set_default_timeout(PATIENCE_MS)
            home = re.match("http://[^/]+/?", url)[0]
            page.on("console", lambda line: re.search(refusals, line.text) or faults.append(line.text))
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("request", lambda request: request.url.startswith(home) or faults.append(request.url))
            page.goto(url)
            return page

        yield open_page
    assert faults == []
