"""Serves the web page. Its files are open to all; the data that it fetches is not."""

from functools import cache
from hashlib import blake2b
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, Request, Response

from breakoutd.api.problems import Problem

router = APIRouter(include_in_schema=False)

MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
"""Nothing from another address, nothing inline, and no way for a script to turn text into markup."""
HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@cache
def _contents() -> dict[str, bytes]:
    folder = files("breakoutd") / "web"
    return {file.name: file.read_bytes() for file in folder.iterdir() if PurePath(file.name).suffix in MEDIA_TYPES}


@router.api_route("/", methods=["GET", "HEAD"])
async def get_page(request: Request) -> Response:
    return await get_file(request, "index.html")


@router.get("/page/{name}")
async def get_file(request: Request, name: str) -> Response:
    if (content := _contents().get(name)) is None:
        raise Problem(404, f"the page has no file named {name!r}")
    headers = HEADERS | {"ETag": f'"{blake2b(content, digest_size=8).hexdigest()}"'}
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=MEDIA_TYPES[PurePath(name).suffix])
