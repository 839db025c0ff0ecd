"""The page of a service that has no data yet: tokens, first steps and a dropped file."""

import os
import re
import subprocess

from playwright.sync_api import expect

from tests import needs
from tests.end_to_end.page import MARKUP
from tests.live_workload import RETURN, STEP, live


def drop(page, name, text):
    make = "([name, text]) => { const data = new DataTransfer(); data.items.add(new File([text], name)); return data }"
    page.dispatch_event("main", "drop", {"dataTransfer": page.evaluate_handle(make, [name, text])})


def test_a_dropped_file_shows_its_breakouts_and_asks_what_it_cannot_know(serve, visit):
    page = visit(serve().url, refusals="status of 422")
    rows = [f"03/04/2024 {row // 60:02}:{row % 60:02},{sample['value']}" for row, sample in enumerate(live()[:RETURN])]
    drop(page, "load.csv", "\n".join([f"time,{MARKUP}", *rows]))
    page.get_by_label("Order of dates").select_option("dmy")
    page.get_by_text("Read again").click()
    expect(page.locator(".found li")).to_have_text(re.compile(rf"up 50%, from 40.0 to 60.0 Apr 3, 2024.*row {STEP}"))
    expect(page.locator(".chart .median")).to_have_count(2)
    expect(page.locator("h3")).to_have_text(MARKUP)

    for number, values in enumerate([[5] * 50, [1e308, -1e308] * 20, [1e-320, 0] * 20]):
        text = "\n".join(map(str, values)).encode()
        page.set_input_files("input[type=file]", {"name": f"{number}.csv", "mimeType": "text/csv", "buffer": text})
        expect(page.get_by_text(f"No breakouts in {number}.csv")).to_be_visible()
        expect(page.locator(".chart .samples")).to_have_count(1)
    drop(page, "short.csv", "7")
    expect(page.locator(".notice")).to_contain_text("No series is long enough")


def test_from_tokens_and_no_data_to_a_first_breakout_and_through_an_outage(visit, serve):
    service = serve(read_token="reader", write_token="writer")
    page = visit(service.url, refusals="status of (401|403|503)|net::ERR_")
    for token, answer in (("wrong", "not valid"), ("writer", "That is the write token"), ("reader", "No samples yet")):
        page.get_by_label("Read token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(answer)

    needs.program("curl")
    variables = os.environ | {"BREAKOUTD_WRITE_TOKEN": "writer", "no_proxy": "127.0.0.1"}
    subprocess.run(["sh", "-c", page.locator("pre").inner_text()], env=variables, check=True, capture_output=True)
    expect(page.locator(".incident .title")).to_have_text(re.compile("Open.*Breakout in example.latency_ms"))

    service.kill()
    expect(page.locator("#connection")).to_have_text("Reconnecting")
    service.start()
    expect(page.locator("#connection")).to_have_text("Live")
    page.get_by_role("link", name="Try a file").click()  # It makes no request of its own.
    page.get_by_text("Sign out").click()
    expect(page.get_by_label("Read token")).to_be_visible()


def test_a_first_start_says_that_it_is_compiling(visit, serve, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    page = visit(serve("--demo", ready=False).url, refusals="status of 503|net::ERR_")
    expect(page.locator("#banner")).to_contain_text("kernels are being compiled")
