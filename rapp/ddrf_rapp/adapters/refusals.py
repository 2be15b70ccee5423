"""The cause that an HTTP peer gives for a refusal, found in its body and made safe to log."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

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


def cause_in(body: str, secrets: Iterable[str]) -> str:
    """The cause that the body of a refusal states, made safe to log."""
    try:
        cause = _stated_cause(json.loads(body)) if len(body) <= _LONGEST_BODY else ""
    except (ValueError, RecursionError):
        cause = "" if "<" in body else body  # a proxy's page says no more than its status does
    return redacted(cause, secrets)


def redacted(cause: str, secrets: Iterable[str]) -> str:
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
