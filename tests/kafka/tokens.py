"""An OAuth 2 token endpoint on loopback. Its tokens are unsigned, as a broker's default validator wants them."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus


class TokenEndpoint(ThreadingHTTPServer):
    def __init__(self, client, secret, life=3600):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.login, self.life = [client, secret], life
        self.requests, self.down, self.issued = 0, False, []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def answer(self, authorization, form):
        self.requests += 1
        login = base64.b64decode(authorization.removeprefix("Basic ")).decode().split(":")
        if self.down:
            return 503, "down"
        if list(map(unquote_plus, login)) != self.login or form["grant_type"] != "client_credentials":
            return 401, {"error": "invalid_client"}
        claims = {
            "sub": login[0],
            "iat": time.time(),
            "exp": time.time() + self.life,
            "scope": form.get("scope", "none"),
        }
        parts = [base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in ({"alg": "none"}, claims)]
        self.issued.append(".".join([*parts, ""]).replace("=", ""))
        return 200, {"access_token": self.issued[-1], "token_type": "Bearer", "expires_in": self.life}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, body = self.server.answer(self.headers["Authorization"], form)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
