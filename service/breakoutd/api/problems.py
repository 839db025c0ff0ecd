"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from breakoutd import telemetry
from breakoutd.errors import Unavailable

MEDIA_TYPE = "application/problem+json"
FAULTS_LISTED = 5


class Problem(Exception):
    """Raise it in a route. `detail` names the cause; `extra` adds members to the document."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None, **extra: Any) -> None:
        super().__init__(detail)
        self.status, self.detail, self.headers, self.extra = status, detail, headers, extra

    def response(self) -> Response:
        detail = self.detail.encode(errors="replace").decode()
        document = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": detail,
        }
        body = msgspec.json.encode(document | self.extra, enc_hook=lambda model: model.model_dump(mode="json"))
        return Response(body, self.status, self.headers, MEDIA_TYPE)


class ProblemDocument(BaseModel):
    """An error, as RFC 9457 has it."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"type": "about:blank", "title": "Not Found", "status": 404, "detail": "no metric is named 'cpu'"}
            ]
        }
    )

    type: str
    title: str
    status: int
    detail: str


def _documented(description: str) -> dict[str, Any]:
    return {"description": description, "content": {MEDIA_TYPE: {"schema": ProblemDocument.model_json_schema()}}}


RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": _documented("The request is at fault; `detail` says how."),
    503: _documented("Storage or another replica cannot be reached. Try again."),
}


def handle_errors(app: FastAPI) -> None:
    async def respond(request: Request, error: Exception) -> Response:
        return as_problem(request, error).response()

    for kind in (Problem, Unavailable, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, respond)


def as_problem(request: Request, error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case Unavailable():
            telemetry.ERRORS.labels(error.cause).inc()
            return Problem(503, str(error), {"Retry-After": "2"})
        case RequestValidationError():
            faults = [f"{'.'.join(map(str, f['loc']))}: {f['msg']}" for f in error.errors()[:FAULTS_LISTED]]
            return Problem(422, "; ".join(faults))
        case HTTPException(status_code=404 | 405):
            return Problem(error.status_code, f"no route for {request.method} here; /docs lists them", error.headers)
        case HTTPException():
            return Problem(error.status_code, str(error.detail), error.headers)
        case ClientDisconnect():
            return Problem(400, "the request ended before its body did")
    telemetry.ERRORS.labels("internal").inc()
    return Problem(500, "an internal error; the service's log has the cause")
