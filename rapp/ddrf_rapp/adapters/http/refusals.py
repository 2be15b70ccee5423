"""The cause that a peer gives for a refusal, in a form that is safe to log."""

import json
import re
from collections.abc import Iterable
from typing import Any

# Of RFC 7807, RESTCONF, OAuth2, CAPIF and Kong, in that order.
_KEYS = ("detail", "error-message", "error-tag", "error_description", "cause", "message", "error", "title")
_CREDENTIALS = re.compile(
    r"""(?ix)
    (?<=://)[^/\s@]+(?=@)
    | \beyJ[\w-]+\.[\w.-]+
    | \b(?:bearer|basic)\s+[\w.~+/=-]{8,}
    | (?:password|passwd|secret|token|api.?key)["']?\s*[=:]\s*["']?[^\s"'&,]+
    """
)
_LONGEST_BODY, _LONGEST_CAUSE = 20_000, 300


def cause_in(body: str, secrets: Iterable[str]) -> str:
    """A peer may quote our request, so our own secrets and anything that looks like a credential are taken out."""
    try:
        cause = _stated(json.loads(body)) if len(body) <= _LONGEST_BODY else ""
    except (ValueError, RecursionError):
        cause = "" if "<" in body else body  # a proxy's page says no more than its status does
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        cause = cause.replace(secret, "***")
    words = _CREDENTIALS.sub("***", cause).split()
    return "".join(filter(str.isprintable, " ".join(words)))[:_LONGEST_CAUSE]


def _stated(body: Any) -> str:
    if isinstance(body, dict):
        if cause := next((body[key] for key in _KEYS if isinstance(body.get(key), str)), None):
            return str(cause)
        body = [value for value in body.values() if not isinstance(value, str)]
    if isinstance(body, list):
        return next(filter(None, map(_stated, body)), "")
    return body if isinstance(body, str) else ""
