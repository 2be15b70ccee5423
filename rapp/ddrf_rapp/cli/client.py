"""The client through which the operator's commands reach a running service."""

import getpass
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar
from urllib.parse import quote

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError

if TYPE_CHECKING:
    from ddrf_rapp.adapters.http import HttpClient
    from ddrf_rapp.control.status import SiteStatus
    from ddrf_rapp.service.web.models import Done, Overview, Report

Answer = TypeVar("Answer")

_API = "/api/v1"
_BAD_INPUT = (400, 401, 403, 404, 422)  # the HTTP statuses that end a command with exit status 2
_BUSY = (429, 503)


@dataclass(frozen=True)
class ServiceClient:
    """The API of the service at `url`. Routes are relative to `/api/v1`."""

    url: str
    token_file: Path | None = None

    def overview(self) -> "Overview":
        """The service's problems, and a summary of each of its sites."""
        from ddrf_rapp.service.web.models import Overview

        return parse(Overview, self.get("/sites"))

    def status(self, site: str) -> "SiteStatus":
        """The summary of one site, with its eNBs and its rejected messages."""
        from ddrf_rapp.control.status import SiteStatus

        return parse(SiteStatus, self.get(site_route(site)))

    def report(self, site: str | None, since: datetime) -> "Report":
        """What one site, or every site, has lost since a time."""
        from ddrf_rapp.service.web.models import Report

        return parse(Report, self.get("/report", since=since.isoformat(), site=site))

    def change(
        self, method: str, route: str, body: Mapping[str, object] | None = None, dry_run: bool = False
    ) -> "Done":
        """Ask for a change, and return the service's word on what it did, or with `dry_run` on what it would do."""
        from ddrf_rapp.service.web.models import Done

        return parse(Done, self.request(method, route, json=body, params={"dry_run": True} if dry_run else None))

    def download_backup(self, file: BinaryIO) -> None:
        """Write a consistent copy of the service's store to an open file."""
        with self._connection(with_token=True) as http:
            http.download("POST", f"{_API}/backup", file)

    def get(self, route: str, **query: object) -> Any:
        """The answer of a route that needs no token. Query parameters that are None are left out."""
        return self.request("GET", route, params={key: value for key, value in query.items() if value is not None})

    def request(self, method: str, route: str, **options: Any) -> Any:
        """The answer of a route: JSON as objects, and anything else as text. A refusal is raised."""
        headers = {"X-Ddrf-Actor": quote(_actor())}
        with self._connection(with_token=method != "GET") as http:
            response = http.request(method, _API + route, allow=(*_BAD_INPUT, *_BUSY), headers=headers, **options)
        is_json = "json" in response.headers.get("content-type", "")
        answer = response.json() if is_json else response.text
        if not response.is_success:
            raise self._refusal(response.status_code, answer)
        return answer

    @contextmanager
    def _connection(self, with_token: bool) -> Iterator["HttpClient"]:
        from pydantic import SecretStr, ValidationError

        from ddrf_profiling.documents import explain
        from ddrf_rapp.adapters.http import HttpClient, HttpError, HttpPeer
        from ddrf_rapp.files.secrets import reveal

        token = reveal(SecretStr(os.environ.get("DDRF_HTTP__TOKEN", "")), self.token_file) if with_token else None
        try:
            yield HttpClient(HttpPeer(url=self.url, timeout=30), token)
        except ValidationError as error:
            raise InputError(f"--url: {explain(error)}") from error
        except HttpError as error:
            if error.status is None:
                raise RunError(f"is `ddrf serve` running there? {error}") from error
            raise _error_for(error.status, str(error)) from error

    def _refusal(self, status: int, answer: Any) -> Exception:
        # A proxy or another program may have answered, so no model is assumed.
        detail = answer.get("detail") if isinstance(answer, dict) else f"{self.url} answered with status {status}"
        if isinstance(detail, list):  # the faults of a malformed request
            detail = f"{detail[0]['loc'][-1]}: {detail[0]['msg']}"
        if status == 401:
            detail = f"{detail}. Give it with --token-file, or in DDRF_HTTP__TOKEN"
        return _error_for(status, str(detail))


def site_route(site: str, *parts: str) -> str:
    """The route `/sites/<site>/<parts>`, with each id escaped."""
    route = "/sites"
    for part in (site, *parts):
        # `.` and `..` are valid ids, but a URL would take them for steps in its path.
        prefix = "~" if part in (".", "..") else ""
        route += f"/{prefix}{quote(part, safe='')}"
    return route


def parse(model: type[Answer], document: Any) -> Answer:
    """An answer of the API as the server's own model of it."""
    from pydantic import TypeAdapter

    return TypeAdapter(model).validate_python(document)


def _error_for(status: int, message: str) -> Exception:
    return InputError(message) if status in _BAD_INPUT else RunError(message)


def _actor() -> str:
    """Who makes a change, for the site's history."""
    with suppress(KeyError, OSError):
        return f"{getpass.getuser()} with the command line"
    return "the command line"
