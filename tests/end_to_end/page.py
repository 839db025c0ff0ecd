"""What the tests of the web page share, beside the fixtures in `conftest`."""

import time

import numpy as np
from playwright.sync_api import expect

MARKUP = "<b>cpu</b>"
SCRIPT = '"><img src=x onerror=alert(1)>'
NO_REGULAR_REFRESH = """const wait = setTimeout;
    window.setTimeout = (work, ms) =>
        ms === 10000 ? void (document.documentElement.dataset.refresh = "held back") : wait(work, ms)"""


def ending(metric, values, interval=5, ago=0, **labels):
    start = int(time.time()) - ago - interval * len(values)
    head = {"metric": metric, "labels": labels}
    return [head | {"timestamp": start + interval * row, "value": float(value)} for row, value in enumerate(values)]


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(1, 0.01, length)


def stream_only(page):
    """With no regular refresh, only the stream can bring the news."""
    page.add_init_script(NO_REGULAR_REFRESH)
    page.reload()
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("html")).to_have_attribute("data-refresh", "held back")
