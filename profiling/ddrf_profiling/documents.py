"""JSON and TOML documents: one sentence for whatever is wrong with one."""

import json
from typing import Any

from pydantic import ValidationError

from ddrf_policies import InputError

# Where pydantic's own words would name a class.
_CAUSES = {
    "extra_forbidden": "is not a known key",
    "missing": "is missing",
    "model_type": "should have keys and values",
    "dataclass_type": "should have keys and values",
    "dict_type": "should have keys and values",
    "tuple_type": "should be a list",
    "list_type": "should be a list",
    "path_type": "should be a path, in quotes",
}


def explain(error: ValidationError) -> str:
    """The first fault as `field: cause`. A misspelt key comes first, since it explains the missing one."""
    faults = error.errors(include_url=False)
    fault = next((each for each in faults if each["type"] == "extra_forbidden"), faults[0])
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    field = field.removesuffix(".[key]").removeprefix(".")[:200]
    cause = _CAUSES.get(fault["type"])
    if cause is None:
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        # A number where text belongs may be a password.
        may_be_quoted = fault["type"] not in ("value_error", "string_type", "is_instance_of")
        if may_be_quoted and type(fault["input"]) in (int, float, bool):
            cause += f", not {str(fault['input'])[:40]}"
    return f"{field}: {cause}" if field else cause


def parse_json(text: str) -> Any:
    """Like `json.loads`, but a repeated key is refused, not silently overwritten."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}" if "\n" in text.rstrip() else f"column {error.colno}"
        raise InputError(f"invalid JSON at {place}: {error.msg}") from error
    except RecursionError as error:
        raise InputError("invalid JSON: nested too deeply") from error
    except ValueError as error:
        raise InputError(f"invalid JSON: {error}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        last = {key: index for index, (key, _) in enumerate(pairs)}
        repeated = next(key for index, (key, _) in enumerate(pairs) if last[key] != index)
        raise ValueError(f"the key {repeated[:64]!r} appears twice in one object")
    return mapping
