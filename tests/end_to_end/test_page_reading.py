"""Finding and reading a breakout on the page: words, filters, the keyboard and addresses."""

import re
import time

import pytest
from playwright.sync_api import expect

from breakoutd.index.suspects import EXAMPLE
from tests.breakoutd.notify.test_wording import CASES
from tests.end_to_end.page import MARKUP, SCRIPT
from tests.live_workload import MAJOR, STEP, live

WORDS = "up 200%, from 40.0 ms to 120 ms"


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
