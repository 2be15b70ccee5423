"""The one HTTP client: time-outs, TLS, OAuth2 client credentials, and a pause that grows after failures."""

import random
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import httpx
from pydantic import Field, SecretStr, model_validator

from ddrf_rapp.adapters.tls import TlsSettings
from ddrf_rapp.files.secrets import reveal

_LONGEST_PAUSE = 30.0


class HttpError(Exception):
    """`status` is None where there was no answer. The message never holds a credential or a response body."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


class NoAnswerError(HttpError):
    """The peer took the request, and did not answer in time."""


class HttpPeer(TlsSettings):
    url: str = Field(description="Scheme, host and port, and any path prefix.")
    timeout: float = Field(5.0, gt=0, le=300, description="Seconds to wait for an answer.")
    token_url: str | None = Field(None, description="An OAuth2 token endpoint, for the client credentials grant.")
    client_id: str | None = Field(None, description="The OAuth2 client; without `token_url`, the Basic user.")
    client_secret: SecretStr | None = Field(None, description="Its secret or password.")
    client_secret_file: Path | None = Field(None, description="A file that holds the secret.")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        for name, url in (("url", self.url), ("token_url", self.token_url or self.url)):
            parts = urlsplit(url)
            if "@" in parts.netloc:
                raise ValueError(f"{name} must not hold credentials, since it is logged")
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not url.isprintable():
                raise ValueError(f"{name} must look like http://host:port or https://host:port")
        if bool(self.client_id) != bool(self.client_secret or self.client_secret_file):
            raise ValueError("client_id and its secret go together")
        if self.token_url and not self.client_id:
            raise ValueError("token_url needs client_id and its secret")
        return self


class HttpClient:
    def __init__(self, peer: HttpPeer, bearer: str | None = None) -> None:
        self._peer = peer
        self._credentials = (peer.client_id or "", reveal(peer.client_secret, peer.client_secret_file) or "")
        self._token, self._token_expires = bearer, float("inf") if bearer else 0.0
        self._client = httpx.Client(verify=peer.tls_context(), timeout=peer.timeout, trust_env=False)

    def request(self, method: str, path: str, *, allow: tuple[int, ...] = (), **options: Any) -> httpx.Response:
        """Raises `HttpError` unless the status is a success, or is in `allow`."""
        url = self._peer.url.rstrip("/") + path
        response = self._authorised(method, url, options)
        if response.status_code == 401 and self._peer.token_url:
            self._token_expires = 0.0
            response = self._authorised(method, url, options)
        return response if response.status_code in allow else _checked(response)

    def token(self) -> tuple[str, float]:
        """The OAuth2 access token, and the seconds for which it is still good."""
        if self._peer.token_url and time.monotonic() >= self._token_expires:
            form = {"grant_type": "client_credentials"}
            response = _checked(self._send("POST", self._peer.token_url, data=form, auth=self._credentials))
            try:
                self._token, lifetime = (
                    str(response.json()["access_token"]),
                    float(response.json().get("expires_in", 300)),
                )
            except (ValueError, KeyError, TypeError):
                raise HttpError(f"{self._peer.token_url} gave no access token") from None
            self._token_expires = time.monotonic() + 0.9 * lifetime
        return self._token or "", self._token_expires - time.monotonic()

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
            raise kind(f"{method} {url}: {error or type(error).__name__}") from error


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
    try:
        body = response.json()
    except (ValueError, RecursionError):
        return {}
    return body if isinstance(body, dict) else {}


def _checked(response: httpx.Response) -> httpx.Response:
    if response.is_success:
        return response
    retry_after = 0.0
    with suppress(ValueError):
        retry_after = min(int(response.headers.get("Retry-After", "")), 300)
    request, status = response.request, response.status_code
    raise HttpError(f"{request.method} {request.url}: status {status} {response.reason_phrase}", status, retry_after)
