"""Other systems' senders expect errors, and give tokens, in their own ways."""

import base64
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

import msgspec
from fastapi import Request, Response
from fastapi.routing import APIRoute

from breakoutd.api.problems import Problem, as_problem
from breakoutd.errors import Unavailable

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

RPC_CODES = {400: 3, 401: 16, 403: 7, 413: 8, 415: 3, 503: 14}
RPC_UNKNOWN = 2
INFLUX_CODES = {401: "unauthorized", 403: "forbidden", 413: "request too large", 503: "unavailable"}


def is_otlp_json(request: Request, body: bytes = b"") -> bool:
    content_type = request.headers.get("content-type", "").lower()
    return "json" in content_type or ("protobuf" not in content_type and body.lstrip().startswith(b"{"))


class DialectRoute(APIRoute):
    """It wraps the check of the token too."""

    def prepare(self, request: Request) -> Request:
        return request

    def refuse(self, request: Request, problem: Problem) -> Response:
        raise NotImplementedError

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def handler(request: Request) -> Response:
            try:
                return await handle(self.prepare(request))
            except (Problem, Unavailable) as error:
                return self.refuse(request, as_problem(request, error))

        return handler


class OtlpRoute(DialectRoute):
    def refuse(self, request: Request, problem: Problem) -> Response:
        """A `google.rpc.Status`, in the request's encoding."""
        code, message = RPC_CODES.get(problem.status, RPC_UNKNOWN), problem.detail[:1000].encode(errors="replace")
        if is_otlp_json(request):
            body = msgspec.json.encode({"code": code, "message": message.decode()})
            return Response(body, problem.status, problem.headers, "application/json")
        length = [len(message)] if len(message) < 0x80 else [len(message) & 0x7F | 0x80, len(message) >> 7]
        body = bytes([0x08, code, 0x12, *length]) + message
        return Response(body, problem.status, problem.headers, "application/x-protobuf")


class InfluxRoute(DialectRoute):
    def prepare(self, request: Request) -> Request:
        """InfluxDB 2's clients send `Token X`. InfluxDB 1's send a password, in a header or as `p`."""
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        token = given.encode("latin-1") if scheme else request.query_params.get("p", "").encode(errors="replace")
        if scheme.lower() == "basic":
            with suppress(ValueError):
                token = base64.b64decode(given).partition(b":")[2]
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"authorization"]
        return Request(
            {**request.scope, "headers": [*headers, (b"authorization", b"Bearer " + token)]}, request.receive
        )

    def refuse(self, request: Request, problem: Problem) -> Response:
        """A problem document that also has the members which each version's clients read."""
        message = ("partial write: " if problem.extra.get("accepted") else "") + problem.detail
        message = message.encode(errors="replace").decode()
        problem.extra |= {"error": message, "message": message, "code": INFLUX_CODES.get(problem.status, "invalid")}
        return problem.response()
