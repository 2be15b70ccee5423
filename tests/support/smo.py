"""A stand-in SMO on loopback, with A1 peers, SDNR, NCMP and a token endpoint.

Its ICS follows the OpenAPI file of that service. Its SME and gateway follow o-ran-sc/nonrtric-plt-sme b252977
(`typeupdate.go`), with the routes that o-ran-sc/it-dep 92543d27 publishes.
"""

import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import NamedTuple
from urllib.parse import parse_qsl

import jsonschema
import yaml

from tests.support.a1_peers import A1, Raw
from tests.support.o1_nodes import Ncmp, Sdnr

_POLICIES = "/a1-policy/v2/policies"
PUBLISHED = {
    "a1-policy-http": [
        ("GET DELETE", _POLICIES + "/{policy_id}"),
        ("GET", _POLICIES + "/{policy_id}/status"),
        ("GET PUT", _POLICIES),
        ("PUT", "/a1-policy/v2/services/{service_id}/keepalive"),
    ],
    "informationservice-http": [("GET", "/A1-EI/eitypes"), ("GET", "/status")],
    "sdnc-rest": [("DELETE GET PATCH POST PUT", "/")],
    "cps-core-http": [("DELETE GET PATCH POST PUT", "/")],
}
_HASH = "port-8081-hash-3c07e7a2-5b1d-5f0e-9d1c-7a3b1f6e2d40"


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: object


class Smo:
    def __init__(self, tls=None):
        self.requests, self.jobs, self.a1, self.sdnr = [], {}, A1(), Sdnr()
        self.ncmp = Ncmp(self.sdnr)
        self.tokens, self.token_seconds = 0, 300
        smo = self

        class Handler(BaseHTTPRequestHandler):
            def respond(self):
                text = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                body = json.loads(text) if "json" in self.headers.get("Content-Type", "") else text or None
                smo.requests.append(request := Request(self.command, self.path, dict(self.headers), body))
                status, answer = smo.answer(request)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(
                    (answer if isinstance(answer, Raw) else "" if answer is None else json.dumps(answer)).encode()
                )

            do_GET = do_PUT = do_POST = do_PATCH = do_DELETE = respond  # noqa: N815

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self.server.socket = tls.wrap_socket(self.server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server.server_port}"
        Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def answer(self, request):
        method, path, headers, body = request
        accept = headers.get("Accept")
        if path == "/token":
            if self.token_seconds is None:
                return 503, None
            self.tokens += 1
            return 200, {"access_token": f"token-{self.tokens}", "expires_in": self.token_seconds}
        if self.tokens and request.headers.get("Authorization") != f"Bearer token-{self.tokens}":
            return 401, None
        if path.startswith("/service-apis/v1/allServiceAPIs"):
            return self.discover(dict(parse_qsl(path.partition("?")[2])))
        return (self.gateway if _HASH in path else self.peer)(method, path, body, accept)

    def peer(self, method, path, body, accept):
        if path.startswith("/ncmp"):
            return self.ncmp.answer(method, path, body, accept)
        if path.startswith("/rests"):
            return self.sdnr.answer(method, path, body)
        if not path.startswith("/data-consumer"):
            return self.a1.answer(method, path, body)
        if method == "PUT":
            self.jobs[path.rpartition("/")[2]] = body
            return 201, None
        return (200, {"info_job_status": "ENABLED"}) if path.split("/")[-2] in self.jobs else (404, None)

    def discover(self, query):
        if query["api-invoker-id"] != "api_invoker_id_mine":
            return 404, {"cause": f"Invoker {query['api-invoker-id']} not registered", "status": 404}
        name = query["api-name"]
        profile = {
            "interfaceDescriptions": [{"ipv4Addr": "127.0.0.1", "port": self.server.server_port}],
            "versions": [{"resources": [{"uri": f"/{name}/{_HASH}{uri}"} for _, uri in PUBLISHED.get(name, ())]}],
        }
        return 200, {"serviceAPIDescriptions": [{"apiName": name, "aefProfiles": [profile]}] * (name in PUBLISHED)}

    def gateway(self, method, path, body, accept):
        """Kong matches the start of a path. It tries the routes that have a parameter first, the oldest before the
        longest, and drops what follows such a match.
        """
        name, _, own = path[1:].partition(f"/{_HASH}")
        for methods, uri in sorted(PUBLISHED[name], key=lambda route: "{" not in route[1]):
            pattern = re.sub(r"\{\w+\}", "[a-zA-Z0-9]+([-_][a-zA-Z0-9]+)*", uri)
            if method in methods.split() and (matched := re.match(pattern, own)):
                return self.peer(method, matched[0] if "{" in uri else own, body, accept)
        return 404, {"message": "no Route matched with those values"}


def check_against_openapi(requests, file, prefix=""):
    """Each request is an operation of the file, and its body fits that operation's schema."""
    spec = yaml.safe_load(file.read_text())
    assert requests
    for method, path, _, body in requests:
        (route,) = [
            r for r in spec["paths"] if re.fullmatch(prefix + re.sub(r"\\\{\w+\\\}", "[^/]+", re.escape(r)), path)
        ]
        operation = spec["paths"][route][method.lower()]
        if body is not None and "swagger" not in spec:  # the mediator's file takes any object
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            jsonschema.Draft4Validator(schema | {"components": spec["components"]}).validate(body)
