"""The one HTTP client, for every peer: time-outs, TLS, OAuth2, back-off, and discovery through SME.

Every failure becomes an `HttpError` whose text has no credentials, and so may be logged and shown in `/readyz`.
SME is the SMO's Service Management and Exposure, whose gateway stands before its other services.
"""

import json
import random
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from logging import Logger
from pathlib import Path
from typing import Any, BinaryIO, Self
from urllib.parse import urlsplit

import httpx
from pydantic import Field, SecretStr, model_validator

from ddrf_policies import InputError
from ddrf_rapp.adapters.tls import TlsSettings, with_advice
from ddrf_rapp.files.secrets import reveal

_HEADER_NAME = re.compile(r"[A-Za-z0-9_.-]+")

_FIRST_PAUSE = 0.2  # seconds
_LONGEST_PAUSE = 30.0

_PREFIX_SEGMENTS = 2  # SME puts /{apiName}/port-{port}-hash-{uuid} before each of the peer's own paths

# The keys that hold the cause of a refusal: those of RFC 7807, RESTCONF, OAuth2, CAPIF and Kong, in that order.
_CAUSE_KEYS = ("detail", "error-message", "error-tag", "error_description", "cause", "message", "error", "title")
_NO_DETAILS = "Check logs for details."  # what NCMP and its plugin write where they have none
_CREDENTIALS = re.compile(
    r"""(?ix)
    (?<=://)[^/\s@]+(?=@)
    | \beyJ[\w-]+\.[\w.-]+
    | \b(?:bearer|basic)\s+[\w.~+/=-]{8,}
    | (?:password|passwd|secret|token|api.?key)["']?\s*[=:]\s*["']?[^\s"'&,]+
    """
)
_LONGEST_BODY = 20_000  # characters of a refusal that are worth parsing
_LONGEST_CAUSE = 300


class HttpError(Exception):
    """A failed request, with the peer's own cause and never a credential. `status` is None without an answer.

    `body` is the answer as it came, which must not be logged.
    """

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0.0, body: str = "") -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after
        self.body = body


class NoAnswerError(HttpError):
    """The peer took the request, and did not answer in time."""


class HttpPeer(TlsSettings):
    """Where an HTTP server is, and how to authenticate to it."""

    url: str | None = Field(None, description="Scheme, host and port, and any path prefix.")
    timeout: float = Field(5.0, gt=0, le=300, description="Seconds to wait for an answer.")
    token_url: str | None = Field(None, description="An OAuth2 token endpoint, for the client credentials grant.")
    client_id: str | None = Field(None, description="The OAuth2 client; without `token_url`, the Basic user.")
    client_secret: SecretStr | None = Field(None, description="Its secret. With `cert_file`, OAuth2 needs none.")
    client_secret_file: Path | None = Field(None, description="A file that holds the secret.")
    bearer_token: SecretStr | None = Field(None, description="A fixed bearer token, in place of a client.")
    bearer_token_file: Path | None = Field(None, description="A file that holds it, read again if it is refused.")
    headers: dict[str, SecretStr] = Field(
        default_factory=dict, description='More headers for each request, as in `{ X-Scope-OrgID = "ran" }`.'
    )
    headers_file: Path | None = Field(None, description="A file of more headers, with `Name: value` on each line.")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        for name, url in (("url", self.url), ("token_url", self.token_url)):
            if url is not None:
                _check_url(name, url)
        has_secret = bool(self.client_secret or self.client_secret_file)
        if self.token_url and not (self.client_id and (has_secret or self.cert_file)):
            raise ValueError("token_url needs client_id, and its secret or a cert_file")
        if not self.token_url and bool(self.client_id) != has_secret:
            raise ValueError("client_id and its secret go together")
        if (self.bearer_token or self.bearer_token_file) and self.client_id:
            raise ValueError("give a bearer token or a client_id, and not both")
        for name, value in self.headers.items():
            if not _is_header(name, value.get_secret_value()):
                raise ValueError("a header's name must be one word, and its value one line of ASCII")
        return self

    def read_headers(self) -> dict[str, str]:
        """The headers of the settings, and over them those of the file. Raises `InputError`, which quotes none."""
        headers = {name.lower(): value.get_secret_value().strip() for name, value in self.headers.items()}
        for number, line in enumerate((reveal(None, self.headers_file) or "").splitlines(), 1):
            name, colon, value = (each.strip() for each in line.partition(":"))
            if colon and _is_header(name, value):
                headers[name.lower()] = value
            elif line.strip():
                raise InputError(f"{self.headers_file}, line {number}: should look like Name: value, in ASCII")
        return headers


class SmoPeer(HttpPeer):
    """A service of the SMO, whose address may be looked up in SME."""

    api_name: str | None = Field(
        None, description="Its name in SME. With `[sme]`, its address is then looked up there."
    )


class SmeSettings(HttpPeer):
    """Where to look up the addresses of the SMO's services."""

    url: str = Field(description="The discovery endpoint, up to `allServiceAPIs`, as rApp Manager passes it.")
    app_id: str = Field(min_length=1, description="The id of this rApp instance, as rApp Manager passes it.")


class HttpClient:
    """Makes authenticated requests to one peer.

    `locate` gives the peer's address in place of its settings, and is asked again after each failure.
    """

    def __init__(self, peer: HttpPeer, bearer: str | None = None, locate: Callable[[], str] | None = None) -> None:
        self._peer = peer
        self._locate = locate
        self._url = None if locate else peer.url
        self._client_id = peer.client_id or ""
        self._secret = reveal(peer.client_secret, peer.client_secret_file) or ""
        self._headers = peer.read_headers()
        self._token = bearer or reveal(peer.bearer_token, peer.bearer_token_file)
        self._token_expires = float("inf") if self._token else 0.0
        self._client = httpx.Client(verify=peer.tls_context(), timeout=peer.timeout, trust_env=False)

    def request(self, method: str, path: str, *, allow: tuple[int, ...] = (), **options: Any) -> httpx.Response:
        """Send a request. Raises `HttpError` unless the status is a success, or is in `allow`."""
        root = self._url or (self._locate() if self._locate else "")
        self._url = root
        url = root.rstrip("/") + path
        try:
            response = self._send_authorised(method, url, options)
            if response.status_code == 401 and self._drop_token():
                response = self._send_authorised(method, url, options)
            return response if response.status_code in allow else self._checked(response)
        except HttpError:
            if self._locate:
                self._url = None
            raise

    def download(self, method: str, path: str, file: BinaryIO) -> None:
        """Stream an answer to a file, since it may be larger than memory."""
        url = (self._url or "").rstrip("/") + path
        headers = self._headers | ({"authorization": f"Bearer {self._token}"} if self._token else {})
        with _as_http_error(method, url), self._client.stream(method, url, headers=headers, timeout=None) as response:
            if not response.is_success:
                response.read()
            file.writelines(self._checked(response).iter_bytes())

    def redacted(self, text: str) -> str:
        """A text of the peer's, made safe to log."""
        return _redacted(text, self._secrets())

    def token(self) -> tuple[str, float]:
        """The OAuth2 access token, and the seconds for which it is still good."""
        if self._peer.token_url and time.monotonic() >= self._token_expires:
            self._renew_token(self._peer.token_url)
        return self._token or "", self._token_expires - time.monotonic()

    def _secrets(self) -> tuple[str, ...]:
        return self._secret, self._token or "", *self._headers.values()

    def _drop_token(self) -> bool:
        """Give up a token that was refused, since it may be revoked or rotated. False if there is no other to try."""
        if self._peer.token_url:
            self._token_expires = 0.0
            return True
        refused = self._token
        with suppress(InputError):
            self._token = reveal(None, self._peer.bearer_token_file) or refused
        return self._token != refused

    def _renew_token(self, token_url: str) -> None:
        form = {"grant_type": "client_credentials"}
        if self._secret:
            response = self._send("POST", token_url, data=form, auth=(self._client_id, self._secret))
        else:
            # The certificate is then the proof, and the form names the client (RFC 8705).
            response = self._send("POST", token_url, data=form | {"client_id": self._client_id})
        self._checked(response)
        try:
            grant = response.json()
            token = str(grant["access_token"])
            lifetime = float(grant.get("expires_in", 300))
        except (ValueError, KeyError, TypeError):
            raise HttpError(f"{token_url} gave no access token") from None
        self._token = token
        self._token_expires = time.monotonic() + 0.9 * lifetime  # early, so that none expires on its way

    def _checked(self, response: httpx.Response) -> httpx.Response:
        """Return a successful response, and raise `HttpError` for any other."""
        if response.is_success:
            return response
        retry_after = 0.0
        with suppress(ValueError):
            retry_after = min(int(response.headers.get("Retry-After", "")), 300)
        request = response.request
        status = response.status_code
        sent = request.headers.get("Authorization", "").partition(" ")[2]
        cause = cause_in(response.text, secrets=(*self._secrets(), sent))
        message = f"{request.method} {request.url}: status {status} {response.reason_phrase}"
        raise HttpError(f"{message}: {cause}" if cause else message, status, retry_after, response.text)

    def _send_authorised(self, method: str, url: str, options: dict[str, Any]) -> httpx.Response:
        token, _ = self.token()
        headers = httpx.Headers(self._headers)
        headers.update(options.get("headers", {}))
        if token:
            if not (token.isascii() and token.isprintable()):
                raise _unsendable_token(method, url)
            headers["Authorization"] = f"Bearer {token}"
        elif self._peer.client_id:
            options = options | {"auth": (self._client_id, self._secret)}
        return self._send(method, url, **options | {"headers": headers})

    def _send(self, method: str, url: str, **options: Any) -> httpx.Response:
        with _as_http_error(method, url):
            return self._client.request(method, url, **options)


class BackOff:
    """Exponential back-off with jitter, which also honours a server's `Retry-After`.

    `problem` is the cause of the last attempt's failure, and None once an attempt has succeeded.
    """

    def __init__(self, problem: str | None = None) -> None:
        self.problem = problem
        self._pause = self._until = 0.0

    @property
    def over(self) -> bool:
        """Whether the next attempt may be made."""
        return time.monotonic() >= self._until

    @contextmanager
    def attempt(self, log: Logger | None = None) -> Iterator[None]:
        """Run one attempt. An `HttpError` is caught, goes to `log`, and doubles the pause. A success resets that."""
        try:
            yield
        except HttpError as error:
            if log:
                log.warning("%s; trying again", error)
            self.problem = str(error)
            self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
            self._until = time.monotonic() + max(self._pause * random.uniform(0.5, 1), error.retry_after)
        else:
            self.problem = None
            self._pause = self._until = 0.0


def client_for(peer: SmoPeer, sme: SmeSettings | None, needed_path: str) -> HttpClient:
    """A client for a service of the SMO, through SME's gateway if the settings name the service there.

    `needed_path` is one of the service's own paths, for which the gateway must have a route.
    """
    if sme and peer.api_name:
        return HttpClient(peer, locate=partial(_discover, HttpClient(sme), sme, peer.api_name, needed_path))
    return HttpClient(peer)


def json_of(response: httpx.Response) -> dict[str, Any]:
    """The JSON object of a successful answer, or an empty one."""
    body = body_of(response)
    return body if isinstance(body, dict) else {}


def body_of(response: httpx.Response) -> Any:
    """The JSON of a successful answer, or None."""
    try:
        return response.json() if response.is_success else None
    except (ValueError, RecursionError):
        return None


def _discover(http: HttpClient, sme: SmeSettings, api_name: str, needed_path: str) -> str:
    """Ask SME for the URL at which its gateway offers an API."""
    query = {"api-invoker-id": f"api_invoker_id_{sme.app_id}", "api-name": api_name}
    try:
        answer = json_of(http.request("GET", "", params=query))
    except HttpError as error:
        if error.status != 404:
            raise
        raise HttpError(f'{error}. Create the rApp instance with "sme": {{"invokers": "ddrf-rapp"}}', 404) from error
    try:
        profile = answer["serviceAPIDescriptions"][0]["aefProfiles"][0]
        gateway = profile["interfaceDescriptions"][0]
        host = f"{gateway['ipv4Addr']}:{int(gateway['port'])}"
        uris = [str(resource["uri"]) for version in profile["versions"] for resource in version["resources"]]
    except (KeyError, IndexError, TypeError, ValueError):
        raise HttpError(f"SME at {sme.url} lists no API named {api_name} for this rApp") from None
    for uri in uris:
        *prefix, own = uri.split("/", _PREFIX_SEGMENTS + 1)
        is_our_route = not own or f"/{own}".startswith(needed_path)
        if len(prefix) > _PREFIX_SEGMENTS and is_our_route:
            scheme = sme.url.partition(":")[0]
            return f"{scheme}://{host}{'/'.join(prefix)}"
    raise HttpError(f"SME's gateway has no route to {needed_path} of {api_name}; give the peer's url, and no api_name")


def _is_header(name: str, value: str) -> bool:
    return bool(_HEADER_NAME.fullmatch(name)) and value.isascii() and value.isprintable()


def _check_url(name: str, url: str) -> None:
    parts = urlsplit(url)
    if "@" in parts.netloc:
        raise ValueError(f"{name} must not hold credentials, since it is logged")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not url.isprintable():
        raise ValueError(f"{name} must look like http://host:port or https://host:port")


@contextmanager
def _as_http_error(method: str, url: str) -> Iterator[None]:
    """Turn the errors that httpx raises during a request into ours."""
    try:
        yield
    except (httpx.LocalProtocolError, UnicodeError):
        raise _unsendable_token(method, url) from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        kind = NoAnswerError if isinstance(error, httpx.ReadTimeout) else HttpError
        raise kind(f"{method} {url}: {with_advice(str(error) or type(error).__name__)}") from error


def _unsendable_token(method: str, url: str) -> HttpError:
    """The error for a token that is no valid header. httpx's own error would show the token."""
    return HttpError(f"{method} {url}: the token has characters that a header cannot hold")


def cause_in(body: str, secrets: Iterable[str]) -> str:
    """The cause that the body of a refusal states, made safe to log."""
    try:
        cause = _stated_cause(json.loads(body)) if len(body) <= _LONGEST_BODY else ""
    except (ValueError, RecursionError):
        cause = "" if "<" in body else body  # a proxy's page says no more than its status does
    return _redacted(cause, secrets)


def _redacted(cause: str, secrets: Iterable[str]) -> str:
    """A peer's text without our own `secrets` or anything like a credential, since it may quote our request."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        cause = cause.replace(secret, "***")
    words = _CREDENTIALS.sub("***", cause).split()
    return "".join(filter(str.isprintable, " ".join(words)))[:_LONGEST_CAUSE]


def _stated_cause(body: Any) -> str:
    """The first cause in a JSON document, at any depth."""
    if isinstance(body, dict):
        if isinstance(body.get("dmi-response"), dict):  # NCMP's wrapper for what its plugin answered
            return _stated_cause(body["dmi-response"].get("body"))
        cause = next((body[key] for key in _CAUSE_KEYS if isinstance(body.get(key), str)), None)
        if cause:
            details = body.get("details")
            has_details = isinstance(details, str) and details != _NO_DETAILS
            return _unwrapped(f"{cause.rstrip('.')}: {details}" if has_details else cause)
        body = [value for value in body.values() if not isinstance(value, str)]
    if isinstance(body, list):
        return next(filter(None, map(_stated_cause, body)), "")
    return _unwrapped(body) if isinstance(body, str) else ""


def _unwrapped(text: str) -> str:
    """The cause in the JSON that a text quotes, as a proxy does with the answer that it got. Otherwise the text."""
    is_quoted = text.startswith('"') and text.endswith('"')
    if is_quoted or "{" in text:
        with suppress(ValueError):
            inner = json.loads(text) if is_quoted else json.JSONDecoder().raw_decode(text, text.index("{"))[0]
            return _stated_cause(inner) or text
    return text
