"""Where an HTTP peer is, and how to get in."""

from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, model_validator

from ddrf_rapp.adapters.tls import TlsSettings


class HttpPeer(TlsSettings):
    url: str | None = Field(None, description="Scheme, host and port, and any path prefix.")
    timeout: float = Field(5.0, gt=0, le=300, description="Seconds to wait for an answer.")
    token_url: str | None = Field(None, description="An OAuth2 token endpoint, for the client credentials grant.")
    client_id: str | None = Field(None, description="The OAuth2 client; without `token_url`, the Basic user.")
    client_secret: SecretStr | None = Field(None, description="Its secret. With `cert_file`, OAuth2 needs none.")
    client_secret_file: Path | None = Field(None, description="A file that holds the secret.")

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
        return self


class SmoPeer(HttpPeer):
    api_name: str | None = Field(
        None, description="Its name in SME. With `[sme]`, its address is then looked up there."
    )


def _check_url(name: str, url: str) -> None:
    parts = urlsplit(url)
    if "@" in parts.netloc:
        raise ValueError(f"{name} must not hold credentials, since it is logged")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not url.isprintable():
        raise ValueError(f"{name} must look like http://host:port or https://host:port")
