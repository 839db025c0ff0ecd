"""A webhook receiver on loopback, which keeps what it is sent."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

SECRET = "whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="


class Received(NamedTuple):
    path: str
    headers: dict
    body: bytes
    status: int

    @property
    def json(self):
        return json.loads(self.body)


class Receiver(ThreadingHTTPServer):
    """Use it in a `with`. `answer(body)` gives the status of each reply."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.settings = {"webhook_url": f"{self.url}/hook", "webhook_secret": SECRET}
        self.requests = []
        self.reply_headers = {}
        self.answer = lambda body: 204
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def taken(self, kind="opened"):
        """The breakouts of the requests that it accepted, repeats included."""
        messages = [request.json for request in self.requests if request.status < 300]
        return [one for sent in messages if sent["type"] == f"breakouts.{kind}" for one in sent["data"]["breakouts"]]

    def ids(self, kind="opened"):
        return [breakout["id"] for breakout in self.taken(kind)]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status = self.server.answer(body)
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.requests.append(Received(self.path, headers, body, status))
        self.send_response(status)
        for header in self.server.reply_headers.items():
            self.send_header(*header)
        self.end_headers()

    def log_message(self, *_):
        pass
