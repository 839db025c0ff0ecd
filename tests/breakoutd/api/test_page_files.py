import pytest

from breakoutd.api import page
from tests.needs import ROOT


@pytest.fixture
async def client(running):
    async with running(ready=False) as (_, client):
        yield client


@pytest.mark.parametrize(
    ("path", "name", "media_type"),
    [
        ("/", "index.html", "text/html; charset=utf-8"),
        ("/page/main.js", "main.js", "text/javascript; charset=utf-8"),
        ("/page/base.css", "base.css", "text/css; charset=utf-8"),
        ("/page/icon.svg", "icon.svg", "image/svg+xml"),
    ],
)
async def test_a_file_comes_with_the_pages_headers_and_is_not_sent_twice(client, path, name, media_type):
    first = await client.get(path)
    assert first.content == (ROOT / "service/breakoutd/web" / name).read_bytes()
    assert first.headers["content-type"] == media_type
    again = await client.get(path, headers={"If-None-Match": first.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")
    for reply in (first, again):
        assert {header: reply.headers[header] for header in page.HEADERS} == page.HEADERS


@pytest.mark.parametrize("name", ["absent.js", "%2E%2E", "..%2Fsettings.py", "a%00.js", "a" * 300 + ".js", ""])
async def test_any_other_name_is_a_404_problem_and_never_a_redirect(client, name):
    reply = await client.get(f"/page/{name}")
    assert (reply.status_code, reply.json()["status"]) == (404, 404)
