"""What the page tells of samples as they arrive."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from playwright.sync_api import expect

from tests.end_to_end.page import ending, noise, stream_only
from tests.live_workload import MAJOR, RETURN, live
from tests.workload import stepped

HALF_A_DAY = 43_200
"""Suspects are ranked over all series, and no other test's series moves that long ago."""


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
