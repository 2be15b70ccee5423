"""How the operator's commands reach a running service."""

import os
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError

DEFAULT_URL = "http://127.0.0.1:8080"

Url = Annotated[str, typer.Option("--url", envvar="DDRF_URL", metavar="URL", help="The running service.")]
TokenFile = Annotated[
    Path | None,
    typer.Option(envvar="DDRF_HTTP__TOKEN_FILE", metavar="FILE", help="Holds the token; or set DDRF_HTTP__TOKEN."),
]


def call(url: str, method: str, *path: object, token_file: Path | None = None, **options: Any) -> Any:
    """The answer of `/api/v1/sites/<path>`: JSON as objects, and anything else as text."""
    from pydantic import SecretStr, ValidationError

    from ddrf_profiling.internal import explain
    from ddrf_rapp.adapters.http.client import HttpClient, HttpError, HttpPeer
    from ddrf_rapp.files.secrets import reveal

    token = None if method == "GET" else reveal(SecretStr(os.environ.get("DDRF_HTTP__TOKEN", "")), token_file)
    route = "/api/v1/sites" + "".join(f"/{quote(str(part), safe='')}" for part in path)
    try:
        client = HttpClient(HttpPeer(url=url, timeout=30), token)
        response = client.request(method, route, allow=(400, 401, 403, 404, 422, 503), **options)
        answer = response.json() if "json" in response.headers.get("content-type", "") else response.text
    except ValidationError as error:
        raise InputError(f"--url: {explain(error)}") from error
    except HttpError as error:
        raise RunError(f"is `ddrf serve` running there? {error}") from error
    if response.is_success:
        return answer
    detail = answer.get("detail") if isinstance(answer, dict) else f"{url} answered with status {response.status_code}"
    if isinstance(detail, list):
        detail = f"{detail[0]['loc'][-1]}: {detail[0]['msg']}"
    raise (RunError if response.status_code == 503 else InputError)(detail)
