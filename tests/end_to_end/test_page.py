"""The web page in headless Chromium. Every test also fails on a console error or a request to another address."""

import contextlib
import os
import re
import subprocess
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from breakoutd.index.suspects import EXAMPLE
from tests import needs
from tests.breakoutd.notify.test_wording import CASES
from tests.live_workload import MAJOR, RETURN, STEP, live
from tests.process import Replica
from tests.workload import stepped

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 60_000
MARKUP = "<b>cpu</b>"
SCRIPT = '"><img src=x onerror=alert(1)>'
WORDS = "up 200%, from 40.0 ms to 120 ms"
HALF_A_DAY = 43_200
"""Suspects are ranked over all series, and no other test's series moves that long ago."""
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


def ending(metric, values, interval=5, ago=0, **labels):
    start = int(time.time()) - ago - interval * len(values)
    head = {"metric": metric, "labels": labels}
    return [head | {"timestamp": start + interval * row, "value": float(value)} for row, value in enumerate(values)]


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(1, 0.01, length)


def stream_only(page):
    """With no regular refresh, only the stream can bring the news."""
    page.add_init_script("const wait = setTimeout; window.setTimeout = (work, ms) => ms === 10000 || wait(work, ms)")
    page.reload()
    expect(page.locator("#connection")).to_have_text("Live")


def drop(page, name, text):
    make = "([name, text]) => { const data = new DataTransfer(); data.items.add(new File([text], name)); return data }"
    page.dispatch_event("main", "drop", {"dataTransfer": page.evaluate_handle(make, [name, text])})


def test_an_incident_leads_to_a_chart_that_says_what_happened(visit, service):
    page = visit(service.url)
    card = page.locator(".incident", has_text="8 breakouts in api.latency")
    expect(card.locator("header")).to_contain_text(re.compile(r"Open.*service=api.*Deploy 7.*\d+ s before it began"))
    expect(card.locator(".why").first).to_contain_text("higher than")
    expect(card.locator(".spark svg")).to_have_count(6)
    card.get_by_text("2 more major breakouts").click()
    expect(page.locator(".breakout")).to_have_count(8)
    page.locator(".breakout", has_text="host=web-3").click()

    [event] = service.items("/v1/breakouts", label="host=web-3")
    expect(page).to_have_url(f"{service.url}/#/breakouts/{event['id']}")
    for link in (None, "The series now"):
        if link:
            page.get_by_text(link).click()
            expect(page.locator(".badge")).to_have_text("Watching")
        expect(page.locator(".verdict")).to_contain_text(WORDS)
        expect(page.locator(".chart .flag")).to_have_text(["began", "confirmed", "Deploy 7"])
        expect(page.locator(".chart .tag")).to_have_text(["40.0 ms", "120 ms"])
        marker, began, confirmed, before, after = page.evaluate(
            "parts => parts.map(part => document.querySelector(`line.${part}`).getBoundingClientRect())",
            ["marker", "began", "confirmed", "median.before", "median.up"],
        )
        assert before["left"] < marker["x"] < began["x"] < confirmed["x"] < after["right"]
        assert after["y"] < before["y"]


def test_the_list_is_live_and_keeps_the_keyboards_place(visit, spare):
    page = visit(f"{spare.url}/#/?q=fresh")
    stream_only(page)
    expect(page.get_by_text("No major breakouts match")).to_be_visible()
    samples = stepped("fresh", length=700, size=150)
    spare.http.post("/v1/samples", json=samples[:400])
    page.locator(".breakout").focus()
    returned = [sample | {"value": sample["value"] - 150} for sample in samples[400:]]
    spare.http.post("/v1/samples", json=returned)
    expect(page.locator(".incident .badge")).to_have_text(["Recovery", "Reverted"])
    expect(page.locator(".breakout").last).to_be_focused()


def test_the_keyboard_stays_in_its_own_card_on_a_label_that_others_have(visit, spare):
    def broke(name, days):
        values = noise(220) * np.repeat([40, 120], [150, 70])
        spare.http.post("/v1/samples", json=ending(name, values, 60, ago=days * 86_400, team="keys"))

    broke("oldest", 5)
    broke("older", 4)
    page = visit(f"{spare.url}/#/?label=team=keys")
    expect(page.locator(".incident")).to_have_count(2)
    page.locator(".incident .chip").last.focus()
    broke("newest", 3)
    expect(page.locator(".incident")).to_have_count(3)
    expect(page.locator(".incident .chip").last).to_be_focused()


def test_a_silent_suspect_is_said_to_be(visit, service):
    silent = EXAMPLE | {"evidence": [EXAMPLE["evidence"][0] | {"kind": "silence"}]}
    said = """async suspect => (await import("./page/suspects.js"))
        .evidenceRows(suspect).querySelector(".change").textContent"""
    assert visit(service.url).evaluate(said, silent) == "went silent"


def test_a_card_is_open_and_has_its_suspect_for_as_long_as_a_major_breakout_is_open(visit, service):
    [incident] = service.items("/v1/incidents", label="service=api")
    late_returns = incident | {"returns": incident["count"], "suspects": [EXAMPLE]}
    minor_ones_open = incident | {"count": 60, "major": 50, "open": 10, "open_major": 0, "suspects": None}
    title = """async incident => (await import("./page/incident-card.js"))
        .incidentCard(incident, {breakouts: [], sparks: {}}).querySelector(".title").textContent"""
    page = visit(service.url)
    assert page.evaluate(title, late_returns) == "OpenSuspect: service=db. 8 returns in api.latency_ms"
    assert page.evaluate(title, minor_ones_open) == "Past60 breakouts in api.latency_ms"


def test_a_search_that_is_typed_just_before_leaving_stays_out_of_the_next_view(visit, service):
    page = visit(service.url)
    page.clock.install()
    page.reload()
    expect(page.locator(".incident").first).to_be_visible()
    page.clock.pause_at(time.time() + 60)
    page.get_by_role("searchbox").fill("web")
    page.get_by_role("link", name="Try a file").click()
    expect(page.locator(".drop")).to_be_visible()
    page.clock.run_for(1000)
    assert page.url == f"{service.url}/#/file"


def test_minor_breakouts_are_a_click_away(visit, spare):
    spare.http.post("/v1/samples", json=live("slight")[:RETURN])
    page = visit(f"{spare.url}/#/?q=slight")
    page.get_by_text("Show minor ones").click()
    expect(page.locator(".incident .badge")).to_have_text("Minor")
    expect(page.locator(".breakout .why")).to_have_text(re.compile(r"minor: \w+"))
    page.get_by_label("Minor too").uncheck()
    expect(page.get_by_text("No major breakouts match")).to_be_visible()


def test_a_change_is_seen_forming_then_minor_then_major(visit, spare):
    samples = ending("growing", noise(640) * np.repeat([40, 120], [240, 400]), interval=1)
    spare.http.post("/v1/samples", json=samples[:251])
    page = visit(f"{spare.url}/#/series?q=growing")
    expect(page.locator(".series .reason")).to_have_text(re.compile(r"up \d+% for 11 of 18 samples"))
    page.locator(".series").click()
    expect(page.locator(".forming")).to_contain_text("for 11 of 18 samples")
    stream_only(page)
    spare.http.post("/v1/samples", json=samples[251:280])
    page.locator(".breakout").click()
    expect(page.locator("header .why")).to_contain_text("Minor: it had lasted only")
    spare.http.post("/v1/samples", json=samples[280:])
    expect(page.locator("header .why")).to_contain_text("Major: higher than")
    expect(page.locator(".badge")).to_have_text("Open")
    expect(page.locator(".facts")).to_contain_text("Proved major")


def test_a_suspect_leads_its_card_and_answers_what_changed_at_a_local_time(visit, spare):
    page = visit(f"{spare.url}/#/?q=service=db", refusals="status of 400", timezone_id="Asia/Kolkata")
    stream_only(page)
    step = np.repeat([0, 1], [150, 70])
    slow = ending("query_seconds", noise(220) * (0.012 + 0.3 * step), ago=HALF_A_DAY, service="db")
    totals = ending("sent_bytes_total", np.cumsum(noise(220, 1) * (1e7 + 3e6 * step)), ago=HALF_A_DAY, service="db")
    calm = ending("query_seconds", noise(220, 2), ago=HALF_A_DAY, service="cache")
    began = slow[150]["timestamp"]
    spare.http.post("/v1/markers", json={"time": began - 20, "text": "Deploy db 9", "labels": {"service": "db"}})
    spare.http.post("/v1/samples", json=[*slow, *totals, *calm])
    card = page.locator(".incident")
    expect(card.locator("h2")).to_contain_text("Suspect: service=db")
    expect(card.locator(".markers li")).to_have_text(re.compile("Deploy db 9"))
    evidence = [re.compile(r"query_seconds.*from 12.0 ms to 3\d\d ms"), re.compile(r"sent_bytes.* MB/s to 2.\d+ MB/s")]
    expect(card.locator(".moved")).to_have_text(evidence)

    page.get_by_role("link", name="What changed?").click()
    for moment, answer in ((began - 400, "Nothing stands out"), (began, "service=db stands out most.")):
        page.get_by_label("What changed at").fill(f"{datetime.fromtimestamp(moment, ZoneInfo('Asia/Kolkata')):%T}")
        page.keyboard.press("Enter")
        expect(page.locator(".findings h2")).to_contain_text(answer)
    expect(page.locator("article").first.locator(".moved")).to_have_text(evidence)
    expect(page.locator("article").first).to_contain_text("Deploy db 9")
    page.get_by_label("What changed at").fill("teatime")
    page.keyboard.press("Enter")
    expect(page.locator(".notice")).to_contain_text("teatime")


def test_a_card_says_when_nothing_stands_out(visit, spare):
    levels = np.repeat([40, 120], [150, 70])
    fleet = [ending("alike", noise(220) * levels, 60, ago=86_400, host=f"h{number}") for number in range(8)]
    spare.http.post("/v1/samples", json=[sample for host in fleet for sample in host])
    expect(visit(f"{spare.url}/#/?q=alike").locator(".incident header")).to_contain_text("No suspect stands out.")


def test_the_history_that_made_a_breakout_major_is_drawn_and_its_series_leads_the_side_list(visit, spare):
    name = "node_memory_some_very_long_name_that_must_not_be_cut_short_bytes"
    values = noise(1200) * np.repeat([0.9e9, 1.39e9], [1178, 22])
    quiet = [sample for number in range(12) for sample in ending(f"a{number}", noise(30), host="old")]
    spare.http.post("/v1/samples", json=[*quiet, *ending(name, values, 600, host="old")])
    page = visit(f"{spare.url}/#/?label=host=old")
    expect(page.locator(".breakout")).to_be_visible()
    page.reload()
    first = page.locator("aside .series").first
    expect(first).to_have_text(re.compile(rf"{name}.*1\.[34]\d GB"))
    assert first.locator("strong").evaluate("name => name.scrollWidth <= name.clientWidth")
    page.locator(".breakout").click()
    expect(page.locator(".history h2")).to_contain_text("8 days of history")
    expect(page.locator(".history .tag")).to_have_text(re.compile(r"1\.[34]\d GB"))


def test_a_silence_its_end_and_dropped_samples_are_told(visit, spare):
    samples = ending("heartbeat", noise(30), interval=1)
    spare.http.post("/v1/samples", json=[*samples[:-1], samples[-2]])
    page = visit(f"{spare.url}/#/?q=heartbeat")
    page.locator(".breakout", has_text=re.compile(r"has sent nothing since .*\d\d:\d\d")).click()
    expect(page.locator(".chart .flag")).to_have_text(["last sample", "reported"])
    expect(page.locator(".chart .median")).to_have_count(0)
    page.get_by_text("The series now").click()
    expect(page.locator(".badge")).to_contain_text("Silent")
    expect(page.locator(".facts")).to_contain_text("1 repeated")
    spare.http.post("/v1/samples", json=samples[-1:])
    expect(page.locator(".breakout", has_text="is back")).to_be_visible()
    expect(page.locator(".breakout", has_text="went silent")).to_be_visible()


def test_a_merged_series_names_its_members(visit, spare):
    pods = [live("pooled", seed, MAJOR, service="shop", pod=f"shop-{seed}")[:RETURN] for seed in range(3)]
    spare.http.post("/v1/samples", json=[sample for moment in zip(*pods, strict=True) for sample in moment])
    page = visit(f"{spare.url}/#/?q=pooled")
    expect(page.locator(".breakout")).to_have_text(re.compile(r"in pod=shop-\d and 2 others"))
    expect(page.locator(".incident .more")).to_have_text("3 minor breakouts")
    page.locator(".breakout").click()
    expect(page.locator(".members .chip")).to_have_count(3)
    page.get_by_text("The series now").click()
    page.get_by_text("3 members").click()
    expect(page.locator(".series", has_text="pod=shop-")).to_have_count(3)


def test_search_and_filters_narrow_the_list_and_are_in_its_address(visit, service):
    page = visit(service.url)
    expect(page.locator(".incident").first).to_be_visible()
    page.keyboard.type("/WEB-5")
    expect(page.locator(".breakout")).to_have_count(1)
    expect(page.locator("aside .series")).to_have_count(1)
    page.get_by_label("Direction").select_option("down")
    expect(page.get_by_text("No major breakouts match")).to_be_visible()
    page.reload()
    expect(page.get_by_role("searchbox")).to_have_value("WEB-5")
    page.get_by_text("Clear the filters").click()
    page.get_by_role("link", name="service=api", exact=True).click()
    expect(page.locator(".incident")).to_have_count(1)
    page.get_by_label("Remove filter service=api").click()
    expect(page.locator(".incident", has_text=MARKUP)).to_be_visible()
    page.get_by_label("Time").select_option("1h")
    expect(page.locator(".incident")).to_have_count(1)


@pytest.mark.parametrize("width", [360, 1280])
def test_names_stay_text_and_inside_the_screen_on_every_view(visit, service, width):
    [event] = service.items("/v1/breakouts", metric=MARKUP)
    page = visit(service.url, viewport={"width": width, "height": 800})
    views = ["", "series", f"series/{event['series_id']}", f"changed?label=long={'x' * 500}"]
    views += [f"incidents/{event['id']}", f"breakouts/{event['id']}"]
    for view in views:
        page.goto(f"{service.url}/#/{view}")
        page.reload()
        expect(page.locator("main")).to_contain_text(MARKUP)
        expect(page.locator("main")).to_contain_text(SCRIPT)
        expect(page.locator("main b, main img")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == width, view
    assert len({tab.bounding_box()["y"] for tab in page.locator("nav a").all()}) == 1
    # The window moved on from this breakout a thousand samples ago.
    expect(page.locator(".chart .median")).to_have_count(2)


def test_a_chart_is_reached_and_read_by_keyboard(visit, service):
    page = visit(f"{service.url}/#/?q=web-1")
    expect(page.locator(".breakout")).to_be_visible()
    for target, key in ((".breakout", "Enter"), (".chart", "ArrowLeft")):
        expect(page.locator(target).first).to_be_visible()
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.locator(f"{target}:focus").count():
                break
        page.keyboard.press(key)
    samples = live(seed=1, size=MAJOR)
    expect(page.locator(".reading strong")).to_have_text(f"{samples[STEP]['value']}.0 ms")
    page.keyboard.press("ArrowLeft")
    expect(page.locator(".reading strong")).to_have_text(f"{samples[STEP - 1]['value']}.00 ms")


def test_it_follows_the_systems_theme_until_told_otherwise(visit, service):
    page = visit(service.url, color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 17, 22)")
    page.get_by_label("Switch between light and dark").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 248)")


def test_a_dropped_file_shows_its_breakouts_and_asks_what_it_cannot_know(visit, service):
    page = visit(service.url, refusals="status of 422")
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


def test_the_page_words_a_breakout_as_notifications_do(visit, service):
    say = "async events => events.map((await import('./page/words.js')).inWords)"
    page = visit(service.url)
    said = page.evaluate(say, [event.model_dump(mode="json") for event, _ in CASES])
    assert said == [words for _, words in CASES]
    forming = {"forming": "up to 2.3e-05 for 11 of 18 samples", "unit": "s"}
    said = page.evaluate("async series => (await import('./page/words.js')).formingIn(series)", forming)
    assert said == "up to 23.0 µs for 11 of 18 samples"


def test_it_works_under_a_proxys_path(visit, service):
    page = visit(service.url)
    expect(page.locator("aside .spark svg").first).to_be_visible()
    strays = []

    def proxy(route):
        if "/prefix/" not in route.request.url and "/prefix/" in page.url:
            strays.append(route.request.url)
        route.continue_(url=route.request.url.replace("/prefix/", "/"))

    page.goto("about:blank")
    page.route("**/*", proxy)
    page.goto(f"{service.url}/prefix/#/?q=web-2")
    page.locator(".breakout").click()
    expect(page.locator(".chart .median")).to_have_count(2)
    assert ("/prefix/#/breakouts/" in page.url, strays) == (True, [])


def test_a_link_to_nothing_says_so(visit, service):
    page = visit(f"{service.url}/#/breakouts/0123", refusals="status of 404")
    expect(page.locator("main")).to_contain_text("No breakout has the id '0123'")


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
