"""A small HTTP service that works for a while, calls the next one and exports its latency: `shop.py PORT [NEXT]`."""

import http.client
import random
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import Summary, generate_latest

LATENCY = Summary("request_seconds", "How long requests took.")
RANDOM = random.Random(0)


def call(port, path="/"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request("GET", path)
        connection.getresponse().read()
    finally:
        connection.close()


class Handler(BaseHTTPRequestHandler):
    work_seconds = 0.1

    def do_GET(self):
        body = b""
        if self.path == "/metrics":
            body = generate_latest()
        elif self.path.startswith("/deploy/"):
            Handler.work_seconds = float(self.path.removeprefix("/deploy/"))
        else:
            with LATENCY.time():
                time.sleep(self.work_seconds)
                for port in sys.argv[2:]:
                    call(int(port))
                    time.sleep(RANDOM.uniform(0, 0.1))  # Its work on the reply.
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    ThreadingHTTPServer.request_queue_size = 128
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
