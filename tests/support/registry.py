"""A small Schema Registry on loopback, which speaks enough of Confluent's API for its own client.

with running_registry() as registry:
    registry.url
    registry.fault = "outage"
"""

import base64
import json
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

FAULTS = {
    "outage": None,  # the connection is closed with no answer
    "hang": None,  # or held open until the registry stops
    "unauthorized": (401, {"error_code": 401, "message": "Unauthorized"}),
    "proxy_404": (404, "<html><body>404 Not Found</body></html>"),
    "wrong_path": (404, {"error_code": 404, "message": "HTTP 404 Not Found"}),
    "login_page": (200, "<html><body>Sign in</body></html>"),
    "store_error": (500, {"error_code": 50001, "message": "Error in the backend data store"}),
}


class Registry:
    """The switches are `fault` (a key of FAULTS), `read_only`, and `credentials` ("user:password") or `token`.

    `answers` replaces the answer to paths that begin with a key, and `not_found` that to an unknown id.
    `linked` has the schemas of other contexts, by id and subject.
    """

    def __init__(self):
        self.url = ""
        self.fault = None
        self.read_only = False
        self.credentials = None
        self.token = None
        self.answers = {}
        self.not_found = _error(404, 40403, "Schema not found")
        self.linked = {}
        self.requests = []
        self.schemas = {}
        self.subjects = {}
        self.stopping = threading.Event()
        self._lock = threading.Lock()

    def add(self, schema, subject="added-value", **extra):
        """Register a schema, given as text or as JSON values, and return its id."""
        text = schema if isinstance(schema, str) else json.dumps(schema)
        with self._lock:
            schema_id = self._id_of(text) or len(self.schemas) + 1
            self.schemas.setdefault(schema_id, {"id": schema_id, "guid": str(uuid.uuid4()), "schema": text, **extra})
            if schema_id not in self.subjects.setdefault(subject, []):
                self.subjects[subject].append(schema_id)
        return schema_id

    def answer(self, method, path, body, subject=None):
        if starts := [start for start in self.answers if path.startswith(start)]:
            return self.answers[starts[0]]
        match method, *map(unquote, path.strip("/").split("/")):
            case "GET", "schemas", "ids", name if (int(name), subject) in self.linked:
                return 200, {"schema": json.dumps(self.linked[int(name), subject])}
            case "GET", "schemas", "ids" | "guids" as by, name:
                found = [entry for entry in self.schemas.values() if str(entry[by.removesuffix("s")]) == name]
                return (200, found[0]) if found else self.not_found
            case "POST", "subjects", subject, "versions":
                if self.read_only:
                    return _error(403, 40301, "User is denied operation Write on this subject")
                return self._version(subject, self.add(body["schema"], subject))
            case "POST", "subjects", subject:
                return self._version(subject, self._id_of(body["schema"]))
            case "GET", "subjects", subject, "versions", "latest":
                return self._version(subject, self.subjects.get(subject, [None])[-1])
            case "GET", "associations", *_:
                return 200, []
        return FAULTS["wrong_path"]

    def _id_of(self, text):
        return next((key for key, entry in self.schemas.items() if _parsed(entry["schema"]) == _parsed(text)), None)

    def _version(self, subject, schema_id):
        if subject not in self.subjects:
            return _error(404, 40401, "Subject not found")
        if schema_id not in self.subjects[subject]:
            return _error(404, 40403, "Schema not found")
        version = self.subjects[subject].index(schema_id) + 1
        return 200, {**self.schemas[schema_id], "subject": subject, "version": version}


def _parsed(text):
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _error(status, code, message):
    return status, {"error_code": code, "message": message}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server.registry, urlsplit(self.path).path
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        registry.requests.append((self.command, path))
        if registry.fault == "hang":
            registry.stopping.wait()
        elif registry.fault:
            self._send(FAULTS[registry.fault])
        elif (registry.credentials and not self._has(registry.credentials)) or (
            registry.token and self.headers.get("Authorization") != f"Bearer {registry.token}"
        ):
            self._send(FAULTS["unauthorized"])
        else:
            [subject] = parse_qs(urlsplit(self.path).query).get("subject", [None])
            self._send(registry.answer(self.command, path, json.loads(body or "null"), subject))

    do_POST = do_GET

    def _has(self, credentials):
        return self.headers.get("Authorization") == "Basic " + base64.b64encode(credentials.encode()).decode()

    def _send(self, answer):
        if answer is None:
            return
        status, content = answer
        is_page = isinstance(content, str)
        body = (content if is_page else json.dumps(content)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if is_page else "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def running_registry(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.registry = registry = Registry()
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        registry.url = f"http{'s' if tls else ''}://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01})
        thread.start()
        try:
            yield registry
        finally:
            registry.stopping.set()
            server.shutdown()
            thread.join()
