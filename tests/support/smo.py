"""A stand-in SMO on loopback: a Policy Management Service, both A1-P flavours, an ICS, SDNR and a token endpoint."""

import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import NamedTuple

import jsonschema
import yaml


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: object


class Smo:
    def __init__(self):
        self.requests, self.policies, self.enforced, self.services, self.documents = [], {}, {}, set(), {}
        self.refusal = None  # a status for every policy write
        self.enforcing, self.tokens, self.token_seconds = True, 0, 300
        smo = self

        class Handler(BaseHTTPRequestHandler):
            def respond(self):
                text = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                body = json.loads(text) if "json" in self.headers.get("Content-Type", "") else text or None
                smo.requests.append(request := Request(self.command, self.path, dict(self.headers), body))
                status, answer = smo.answer(request)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode() if answer else b"")

            do_GET = do_PUT = do_POST = do_PATCH = respond  # noqa: N815

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def rbs(self):
        return {policy["scope"]["enb"]: policy["budget"]["rb"] for policy in self.policies.copy().values()}

    def expire(self):
        self.services.clear()
        self.policies.clear()

    def answer(self, request):
        method, path, _, body = request
        if path == "/token":
            if self.token_seconds is None:
                return 503, None
            self.tokens += 1
            return 200, {"access_token": f"token-{self.tokens}", "expires_in": self.token_seconds}
        if self.tokens and request.headers.get("Authorization") != f"Bearer token-{self.tokens}":
            return 401, None
        if "/policies" in path:
            return self.policy(method, path, body)
        if path.endswith("/services"):
            self.services.add(body["service_id"])
            return 201, None
        if path.endswith("/keepalive"):
            return 200 if path.split("/")[-2] in self.services else 404, None
        if path.endswith("/status"):
            return (
                (200, {"info_job_status": "ENABLED"}) if path.removesuffix("/status") in self.documents else (404, None)
            )
        if method in ("GET", "PATCH") and path not in self.documents:
            return 409, None
        if method == "GET":
            return 200, self.documents[path]
        self.documents[path] = body
        return 201, None

    def policy(self, method, path, body):
        through_pms, name = path.startswith("/a1-policy/"), path.removesuffix("/status").rpartition("/")[2]
        if method == "PUT":
            if self.refusal:
                return self.refusal, None
            name = body["policy_id"] if through_pms else name
            self.enforced[name] = self.enforcing
            self.policies[name] = body["policy_data"] if through_pms else body
            return 201, None
        if name not in self.policies:
            return 404, None
        if not path.endswith("/status"):
            return 200, {"policy_data": self.policies[name]} if through_pms else self.policies[name]
        status = {"enforceStatus": "ENFORCED" if self.enforced[name] else "NOT_ENFORCED"}
        return 200, {"status": status} if through_pms else status


def check_against_openapi(requests, file, prefix=""):
    """Each request is an operation of the file, and its body fits that operation's schema."""
    spec = yaml.safe_load(file.read_text())
    assert requests
    for method, path, _, body in requests:
        (route,) = [
            r for r in spec["paths"] if re.fullmatch(prefix + re.sub(r"\\\{\w+\\\}", "[^/]+", re.escape(r)), path)
        ]
        operation = spec["paths"][route][method.lower()]
        if body is not None:
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            jsonschema.Draft4Validator(schema | {"components": spec["components"]}).validate(body)
