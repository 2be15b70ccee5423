"""Ask for a query's values and for the times of the samples behind them, in one request.

An answer is stamped with the time of the question, however old its samples are. Only `timestamp()` of a plain selector
tells their age, so the selectors are picked out of the user's query. No eNB's id ever goes into a query.
"""

import re

SAMPLED_AT = "ddrf_sampled_at"  # the label of the series that are times

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
_MATCHERS = rf"\{{(?:{_STRING}|[^{{}}\"'`])*\}}"
_TOKEN = re.compile(
    rf"""
    {_STRING} | \#[^\n]* | \[[^\]]*\] | \d[\w.]*
    | \b(?i:by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)
    | [A-Za-z_:][\w:]*(?=\s*(?:\(|(?i:by|without)\s*\())
    | (?P<name>[A-Za-z_:][\w:]*)\s*(?P<matchers>{_MATCHERS})?
    | {_MATCHERS}
    """,
    re.VERBOSE,
)
_KEYWORDS = {"and", "or", "unless", "bool", "offset", "atan2", "group_left", "group_right", "inf", "nan"}


def selectors_in(query: str) -> list[str]:
    """Those that name their metric. One that matches several names has no `timestamp()`, since that drops the name."""
    tokens = (token for token in _TOKEN.finditer(query) if token["name"] and token["name"].lower() not in _KEYWORDS)
    return list(dict.fromkeys(token["name"] + (token["matchers"] or "") for token in tokens))


def with_times(query: str, labels: list[str], time: str | None) -> str:
    """The query, and beside its series one for each eNB that has the time of its newest sample."""
    if not (times := time or " or ".join(f"timestamp({selector})" for selector in selectors_in(query))):
        return query
    # A line of its own for the user's text, which may end in a comment.
    return f'(\n{query}\n) or label_replace(max by ({", ".join(labels)}) (\n{times}\n), "{SAMPLED_AT}", "1", "", "")'
