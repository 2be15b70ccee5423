"""How old the samples behind a user's PromQL query are.

An answer is stamped with the time of the question, however old its samples are. Only `timestamp()` of a plain selector
tells their age, so the selectors are picked out of the query. No eNB's id ever goes into a query.
"""

import math
import re

SAMPLED_AT = "ddrf_sampled_at"  # the label of the series that are times

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
_MATCHERS = rf"\{{(?:{_STRING}|[^{{}}\"'`])*\}}"
# Strings, comments, ranges, numbers, label lists and function names are matched only so that they are skipped.
_TOKEN = re.compile(
    rf"""
    {_STRING} | \#[^\n]* | \[[^\]]*\] | \d[\w.]*
    | \b(?i:by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)
    | [A-Za-z_:][\w:]*(?=\s*(?:\(|(?i:by|without)\s*\())
    | (?P<name>[A-Za-z_:][\w:]*)\s*(?:{_MATCHERS})?
    | (?P<unnamed>{_MATCHERS})
    """,
    re.VERBOSE,
)
_KEYWORDS = {"and", "or", "unless", "bool", "offset", "atan2", "group_left", "group_right", "inf", "nan"}

_ONE_NAME = re.compile(rf"[{{,]\s*(?:__name__\s*=\s*)?(?:{_STRING})\s*(?=[,}}])")  # {__name__="x"} or {"x.y"}
_NOT_INSTANT = re.compile(r"\s*(?:\[|@|offset\b)", re.IGNORECASE)
_RELABELS = re.compile(r"\blabel_(?:replace|join)\s*\(")


def selectors_in(query: str) -> list[str]:
    """The selectors of a query that name one metric, in any spelling.

    One that matches several names has no `timestamp()`, since that function drops the name.
    """
    return list(dict.fromkeys(token[0].strip() for token in _TOKEN.finditer(query) if _names_one(token)))


def with_sample_times(query: str, labels: list[str], time: str | None, max_age: float) -> str:
    """Extend a query with one series for each eNB, whose value is the time of its newest sample.

    Where no selector can give that, the value is the present if the query has a result from samples of the last
    `max_age` seconds, and otherwise minus infinity.
    """
    by = f"by ({', '.join(labels)})"
    selectors = selectors_in(query)
    stamps = time or " or ".join(f"timestamp({selector})" for selector in selectors)
    # The user's text has lines of its own, since it may end in a comment.
    times = [f"max {by} (\n{stamps}\n)"] if stamps else []
    has_unnamed = any(token["unnamed"] and not _names_one(token) for token in _TOKEN.finditer(query))
    if not time and (has_unnamed or _RELABELS.search(query)):
        times += [f"0 * count {by} (\n{_recent(query, max_age)}\n) + time()", f"-Inf * count {by} (\n{query}\n)"]
    if not times:
        return query
    return f'(\n{query}\n) or label_replace({" or ".join(times)}, "{SAMPLED_AT}", "1", "", "")'


def _recent(query: str, max_age: float) -> str:
    """The query on the samples of the last `max_age` seconds. A selector with its own range or offset keeps that."""

    def limited(token: re.Match[str]) -> str:
        if not (token["unnamed"] or _names_one(token)) or _NOT_INSTANT.match(query, token.end()):
            return token[0]
        return f"last_over_time({token[0].strip()}[{math.ceil(max_age)}s]) "

    return _TOKEN.sub(limited, query)


def _names_one(token: re.Match[str]) -> bool:
    if token["name"]:
        return token["name"].lower() not in _KEYWORDS
    return bool(token["unnamed"] and _ONE_NAME.search(token["unnamed"]))
