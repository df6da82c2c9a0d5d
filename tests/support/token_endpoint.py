"""An OAuth 2 token endpoint on loopback. Its tokens are unsigned, which Kafka's built-in validator takes."""

import json
import threading
import time
from base64 import b64decode, urlsafe_b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

CLIENT, SECRET = "kenshin worker", "s3cret/p@ss:w+rd%41"


class _Endpoint(ThreadingHTTPServer):
    """The switches are `seconds` (a token's life), `takes_basic`, and `answer` (a status and a body)."""

    seconds, takes_basic, answer, issued = 3600, True, None, 0

    @property
    def url(self):
        return f"http://127.0.0.1:{self.server_port}/token"

    def issue(self, scope):
        self.issued += 1
        claims = {"sub": CLIENT, "scope": scope, "iat": time.time() - 5, "exp": time.time() + self.seconds}
        parts = [
            urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in ({"alg": "none"}, claims)
        ]
        return {"access_token": ".".join([*parts, ""]), "token_type": "Bearer", "expires_in": self.seconds}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        who = [form.get("client_id"), form.get("client_secret")]
        if self.server.takes_basic:
            basic = b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
            who = [unquote_plus(part) for part in basic.split(":")]
        if self.server.answer:
            status, answer = self.server.answer
        elif who == [CLIENT, SECRET] and form["grant_type"] == "client_credentials":
            status, answer = 200, self.server.issue(form.get("scope", "none"))
        else:
            status, answer = 401, {"error": "invalid_client", "error_description": f"Not {who}"}
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def running_token_endpoint():
    with _Endpoint(("127.0.0.1", 0), _Handler) as endpoint:
        threading.Thread(target=endpoint.serve_forever, kwargs={"poll_interval": 0.01}).start()
        try:
            yield endpoint
        finally:
            endpoint.shutdown()
