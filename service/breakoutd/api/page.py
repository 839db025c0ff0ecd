"""Serves the web page. Its files are open to all; the data that it fetches is not."""

from contextlib import suppress
from pathlib import PurePath

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles

from breakoutd.api.problems import Problem

router = APIRouter(include_in_schema=False)

MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}
"""Starlette would guess from the machine's own table, and a browser runs no module of the wrong type."""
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


# Routes rather than a mount, which would redirect /page to an address that is wrong under a proxy's path.
_files = StaticFiles(packages=[("breakoutd", "web")], follow_symlink=True)


@router.api_route("/", methods=["GET", "HEAD"])
async def get_page(request: Request) -> Response:
    return await get_file(request, "index.html")


@router.get("/page/{name}")
async def get_file(request: Request, name: str) -> Response:
    if media_type := MEDIA_TYPES.get(PurePath(name).suffix):
        with suppress(HTTPException):
            response = await _files.get_response(name, request.scope)
            response.headers.update(HEADERS | {"Content-Type": media_type})
            return response
    raise Problem(404, f"the page has no file named {name!r}")
