"""How the operator's commands reach a running service."""

import getpass
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError

if TYPE_CHECKING:
    from ddrf_rapp.adapters.http import HttpClient

DEFAULT_URL = "http://127.0.0.1:8080"

SiteId = Annotated[str, typer.Argument(help="The site's id.")]
EnbId = Annotated[str, typer.Argument(help="The eNB's id.")]
Url = Annotated[str, typer.Option("--url", envvar="DDRF_URL", metavar="URL", help="The running service.")]
TokenFile = Annotated[
    Path | None,
    typer.Option(envvar="DDRF_HTTP__TOKEN_FILE", metavar="FILE", help="Holds the token; or set DDRF_HTTP__TOKEN."),
]
Since = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Only from then: 2027-01-31T18:00Z, 14:05 local time, or 90m, 2h or 7d ago."),
]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Only until then.")]

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_REFUSALS = (400, 401, 403, 404, 422)


@contextmanager
def connected(url: str, token_file: Path | None, with_token: bool) -> Iterator["HttpClient"]:
    from pydantic import SecretStr, ValidationError

    from ddrf_profiling.documents import explain
    from ddrf_rapp.adapters.http import HttpClient, HttpError, HttpPeer
    from ddrf_rapp.files.secrets import reveal

    token = reveal(SecretStr(os.environ.get("DDRF_HTTP__TOKEN", "")), token_file) if with_token else None
    try:
        yield HttpClient(HttpPeer(url=url, timeout=30), token)
    except ValidationError as error:
        raise InputError(f"--url: {explain(error)}") from error
    except HttpError as error:
        if error.status is None:
            raise RunError(f"is `ddrf serve` running there? {error}") from error
        raise (InputError if error.status in _REFUSALS else RunError)(str(error)) from error


def call(url: str, method: str, *path: object, token_file: Path | None = None, **options: Any) -> Any:
    """The answer of `/api/v1/sites/<path>`: JSON as objects, and anything else as text."""
    route = "/api/v1/sites" + "".join(f"/{'~' * (part in ('.', '..'))}{quote(str(part), safe='')}" for part in path)
    return request(url, method, route, token_file, **options)


def request(url: str, method: str, route: str, token_file: Path | None, **options: Any) -> Any:
    params = {key: value for key, value in options.pop("params", {}).items() if value is not None}
    with connected(url, token_file, with_token=method != "GET") as client:
        options |= {"params": params, "headers": {"X-Ddrf-Actor": quote(_actor())}}
        response = client.request(method, route, allow=(*_REFUSALS, 429, 503), **options)
    answer = response.json() if "json" in response.headers.get("content-type", "") else response.text
    if response.is_success:
        return answer
    detail = answer.get("detail") if isinstance(answer, dict) else f"{url} answered with status {response.status_code}"
    if isinstance(detail, list):
        detail = f"{detail[0]['loc'][-1]}: {detail[0]['msg']}"
    if response.status_code == 401:
        detail = f"{detail}. Give it with --token-file, or in DDRF_HTTP__TOKEN"
    raise (InputError if response.status_code in _REFUSALS else RunError)(detail)


def span_seconds(text: str) -> int | None:
    """The length of a span such as `90m`, if the text is one."""
    span = re.fullmatch(r"(\d{1,6})([smhdw])", text)
    return int(span[1]) * _SECONDS[span[2]] if span else None


def moment(flag: str, text: str | None, direction: int = -1) -> str | None:
    """A time for the API. A span such as `2h`, or a time of day, lies before now, or with a `direction` of 1 after."""
    try:
        if (seconds := span_seconds(text or "")) is not None:
            return (datetime.now(UTC) + direction * timedelta(seconds=seconds)).isoformat()
        if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", text or ""):
            now = datetime.now().astimezone()
            then = now.replace(hour=int(clock[1]), minute=int(clock[2]), second=int(clock[3] or 0), microsecond=0)
            is_other_day = direction * (then - now).total_seconds() < 0
            return (then + timedelta(days=direction * is_other_day)).isoformat()
        return None if text is None else datetime.fromisoformat(text).astimezone().isoformat()
    except (ValueError, OverflowError):
        raise InputError(f"{flag} {text}: must look like 2027-01-31T18:00Z, 14:05 or 90m") from None


def _actor() -> str:
    with suppress(KeyError, OSError):
        return f"{getpass.getuser()} with the command line"
    return "the command line"
