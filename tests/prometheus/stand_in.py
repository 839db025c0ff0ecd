"""A query API that misbehaves on demand, as a real server cannot be made to."""

import json
import math
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit


class Asked(NamedTuple):
    path: str
    parameters: dict
    headers: dict
    at: float

    @property
    def range(self):
        """Of a selector, in seconds."""
        end = float(self.parameters["time"])
        return end - int(re.search(r"\[(\d+)s\]$", self.parameters["query"])[1]), end


def matrix(result, **more):
    return 200, {"status": "success", "data": {"resultType": "matrix", "result": result}, **more}


def error(status, text, **headers):
    return status, {"status": "error", "error": text}, headers


class StandIn(ThreadingHTTPServer):
    """Any metric has a sample at each whole `interval`, whose value is its time.

    `interfere(asked)` may give another reply: a status, a body (JSON, bytes or pieces) and perhaps headers.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.interval, self.clock_lead, self.metadata = [], 60, 0, {}
        self.interfere = lambda asked: None
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that is stopped hangs up."""

    def usual(self, asked, **more):
        start, end = (edge / self.interval for edge in asked.range)
        times = [step * self.interval for step in range(math.ceil(start), math.floor(end) + 1)]
        values = [[at, str(at)] for at in times if at <= time.time() + self.clock_lead]
        return matrix([{"metric": {"__name__": asked.parameters["query"].split("[")[0]}, "values": values}], **more)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, form = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        asked = Asked(url.path, dict(parse_qsl(f"{url.query}&{form}")), dict(self.headers), time.monotonic())
        if url.path.endswith("/metadata"):
            status, body, *headers = 200, {"status": "success", "data": self.server.metadata}
        else:
            self.server.requests.append(asked)
            status, body, *headers = self.server.interfere(asked) or self.server.usual(asked)
        self.send_response(status)
        for name, value in dict(*headers).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if isinstance(body, dict):
            body = json.dumps(body).encode()
        self.wfile.writelines([body] if isinstance(body, bytes) else body)

    do_POST = do_GET

    def date_time_string(self, timestamp=None):
        return super().date_time_string(time.time() + self.server.clock_lead)

    def log_message(self, *_):
        pass
