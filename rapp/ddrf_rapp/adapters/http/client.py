"""The one HTTP client: time-outs, TLS, OAuth2 client credentials, and a pause that grows after failures."""

import random
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

import httpx

from ddrf_rapp.adapters.http.refusals import cause_in
from ddrf_rapp.adapters.http.settings import HttpPeer
from ddrf_rapp.adapters.tls import with_advice
from ddrf_rapp.files.secrets import reveal

_LONGEST_PAUSE = 30.0


class HttpError(Exception):
    """`status` is None where there was no answer. The message has the peer's own cause, and never a credential."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


class NoAnswerError(HttpError):
    """The peer took the request, and did not answer in time."""


class HttpClient:
    """`locate` gives the peer's address in place of its settings, and is asked again whenever that one fails."""

    def __init__(self, peer: HttpPeer, bearer: str | None = None, locate: Callable[[], str] | None = None) -> None:
        self._peer, self._locate = peer, locate
        self._url = None if locate else peer.url
        self._credentials = (peer.client_id or "", reveal(peer.client_secret, peer.client_secret_file) or "")
        self._token, self._token_expires = bearer, float("inf") if bearer else 0.0
        self._client = httpx.Client(verify=peer.tls_context(), timeout=peer.timeout, trust_env=False)

    def request(self, method: str, path: str, *, allow: tuple[int, ...] = (), **options: Any) -> httpx.Response:
        """Raises `HttpError` unless the status is a success, or is in `allow`."""
        root = self._url = self._url or (self._locate() if self._locate else "")
        try:
            response = self._authorised(method, root.rstrip("/") + path, options)
            if response.status_code == 401 and self._peer.token_url:
                self._token_expires = 0.0
                response = self._authorised(method, root.rstrip("/") + path, options)
            return response if response.status_code in allow else self._checked(response)
        except HttpError:
            self._url = None if self._locate else root
            raise

    def download(self, method: str, path: str, file: BinaryIO) -> None:
        """For an answer that may be larger than memory."""
        url, headers = (self._url or "").rstrip("/") + path, {"Authorization": f"Bearer {self._token}"}
        try:
            with self._client.stream(method, url, headers=headers if self._token else {}, timeout=None) as response:
                if not response.is_success:
                    response.read()
                file.writelines(self._checked(response).iter_bytes())
        except (httpx.LocalProtocolError, UnicodeError):  # its text would show the header
            raise HttpError(f"{method} {url}: the token has characters that a header cannot hold") from None
        except httpx.HTTPError as error:
            raise HttpError(f"{method} {url}: {error or type(error).__name__}") from error

    def token(self) -> tuple[str, float]:
        """The OAuth2 access token, and the seconds for which it is still good."""
        if self._peer.token_url and time.monotonic() >= self._token_expires:
            (client, secret), form = self._credentials, {"grant_type": "client_credentials"}
            # Without a secret, the certificate is the proof and the form names the client (RFC 8705).
            proof = {"data": form, "auth": (client, secret)} if secret else {"data": form | {"client_id": client}}
            response = self._checked(self._send("POST", self._peer.token_url, **proof))
            try:
                self._token, lifetime = (
                    str(response.json()["access_token"]),
                    float(response.json().get("expires_in", 300)),
                )
            except (ValueError, KeyError, TypeError):
                raise HttpError(f"{self._peer.token_url} gave no access token") from None
            self._token_expires = time.monotonic() + 0.9 * lifetime
        return self._token or "", self._token_expires - time.monotonic()

    def _checked(self, response: httpx.Response) -> httpx.Response:
        if response.is_success:
            return response
        retry_after = 0.0
        with suppress(ValueError):
            retry_after = min(int(response.headers.get("Retry-After", "")), 300)
        request, status = response.request, response.status_code
        sent = request.headers.get("Authorization", "").partition(" ")[2]
        cause = cause_in(response.text, secrets=(self._credentials[1], self._token or "", sent))
        message = f"{request.method} {request.url}: status {status} {response.reason_phrase}"
        raise HttpError(f"{message}: {cause}" if cause else message, status, retry_after)

    def _authorised(self, method: str, url: str, options: dict[str, Any]) -> httpx.Response:
        if token := self.token()[0]:
            options = options | {"headers": options.get("headers", {}) | {"Authorization": f"Bearer {token}"}}
        elif self._peer.client_id:
            options = options | {"auth": self._credentials}
        return self._send(method, url, **options)

    def _send(self, method: str, url: str, **options: Any) -> httpx.Response:
        try:
            return self._client.request(method, url, **options)
        except (httpx.LocalProtocolError, UnicodeError):  # its text would show the header
            raise HttpError(f"{method} {url}: the token has characters that a header cannot hold") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            kind = NoAnswerError if isinstance(error, httpx.ReadTimeout) else HttpError
            raise kind(f"{method} {url}: {with_advice(str(error) or type(error).__name__)}") from error


class BackOff:
    """When to try again: twice as long after each failure, with jitter, and no sooner than a server asks."""

    def __init__(self) -> None:
        self._pause = self._until = 0.0

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._until

    def failed(self, error: HttpError) -> None:
        self._pause = min(max(2 * self._pause, 0.2), _LONGEST_PAUSE)
        self._until = time.monotonic() + max(self._pause * random.uniform(0.5, 1), error.retry_after)

    def succeeded(self) -> None:
        self._pause = self._until = 0.0


def json_of(response: httpx.Response) -> dict[str, Any]:
    """The body, if it is a JSON object, and otherwise nothing."""
    return body if isinstance(body := body_of(response), dict) else {}


def body_of(response: httpx.Response) -> Any:
    """The JSON of a successful answer, or None."""
    try:
        return response.json() if response.is_success else None
    except (ValueError, RecursionError):
        return None
