"""A PM document, gzipped or not, as flat measurements: XML of TS 32.435, 28.532 or 32.401, or a perf3gpp event."""

import io
import json
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ddrf_policies import InputError
from ddrf_profiling.archives import unpacked
from ddrf_profiling.documents import parse_json
from ddrf_profiling.text import decode

MAX_DOCUMENT_BYTES = 64 * 2**20

_DECLARATION = re.compile(r"<\?xml\s[^>]*\?>")
_DURATION = re.compile(r"PT(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,6})S)?")


class Measurement(NamedTuple):
    """One object's counters for the `period` seconds up to `time`. Suspect counters are None."""

    time: float
    period: float
    dn: str
    counters: dict[str, str | None]


def read_measurements(data: bytes, time: float, period: float, wanted: Callable[[str], bool]) -> list[Measurement]:
    """`time` and `period` serve for an event, whose own cannot be trusted. Raises `InputError`."""
    if data.startswith(b"\x1f\x8b"):
        data = unpacked(data, MAX_DOCUMENT_BYTES).get("", b"")
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(f"is larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB")
    declared = re.search(rb"<\?xml\s[^>]*encoding=.([\w-]+)", data[:1000])
    encoding = json.detect_encoding(data)
    text = decode(data, "the text", declared[1].decode() if declared and encoding == "utf-8" else encoding).lstrip()
    found = _from_event(parse_json(text), time, period) if text.startswith("{") else _from_xml(text, period)
    return [each._replace(counters={k: v for k, v in each.counters.items() if wanted(k)}) for each in found]


def _from_event(event: Any, time: float, period: float) -> Iterator[Measurement]:
    try:
        collection = event["event"]["perf3gppFields"]["measDataCollection"]
        for info in collection.get("measInfoList") or ():
            names = dict(enumerate(map(str, info["measTypes"]["sMeasTypesList"]), 1))
            for values in info.get("measValuesList") or ():
                suspect = str(values.get("suspectFlag")).lower() in ("true", "1")
                results = (result for result in values.get("measResults") or () if int(result["p"]) in names)
                counters = {names[int(r["p"])]: None if suspect else str(r.get("sValue")) for r in results}
                yield Measurement(
                    time, period, _joined(collection.get("measuredEntityDn") or "", values["measObjInstId"]), counters
                )
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"is not a perf3gpp event: {error!r:.80}") from error


def _from_xml(text: str, period: float) -> Iterator[Measurement]:
    # Some equipment puts the declaration after a stylesheet line, which no parser accepts.
    source = io.StringIO(_DECLARATION.sub("", text[:2000], count=1) + text[2000:])
    prefix = sender = node = tag = ""
    try:
        # The older form names a DTD. It is never loaded, and no entity is allowed.
        for _, element in iterparse(source, forbid_dtd=False, forbid_entities=True, forbid_external=True):
            tag, text = _name(element), (element.text or "").strip()
            if tag == "fileHeader":
                prefix = element.get("dnPrefix", "")
            elif tag in ("fileSender", "sn"):
                sender = element.get("localDn") or element.get("senderName") or text
            elif tag in ("managedElement", "measEntity"):
                node = element.get("localDn") or element.get("userLabel", "")
            elif tag == "neid":
                node = _child_text(element, "nedn") or _child_text(element, "neun")
            elif tag in ("measInfo", "mi"):
                read = _from_block if tag == "measInfo" else _from_mdc_block
                yield from read(element, _joined(prefix, node or sender), period)
                element.clear()
    except DefusedXmlException as error:
        raise InputError("is not safe XML: it declares entities, or refers to another file") from error
    except ParseError as error:
        raise InputError(f"is not well-formed XML: {error}") from error
    if tag not in ("measCollecFile", "measDataFile", "mdc"):
        raise InputError(f"is not a PM file: its root is <{tag[:40]}>, not <measCollecFile>, <measDataFile> or <mdc>")


def _from_mdc_block(info: Element, node: str, period: float) -> Iterator[Measurement]:
    stamp, seconds = _child_text(info, "mts"), _child_text(info, "gp")
    try:
        end = datetime.fromisoformat(f"{stamp[:8]}T{stamp[8:]}")
    except ValueError:
        raise InputError(f"its time stamp {stamp[:40]!r} is not like 20260504001500Z") from None
    names = _indexed(info, "mt")
    for values in (child for child in info if _name(child) == "mv"):
        suspect = _child_text(values, "sf").lower() in ("true", "1")
        counters = {names[p]: None if suspect else value for p, value in _indexed(values, "r").items() if p in names}
        length = int(seconds) if seconds.isdecimal() and len(seconds) < 7 and int(seconds) else period
        yield Measurement(_epoch(end), length, _joined(node, _child_text(values, "moid")), counters)


def _from_block(info: Element, node: str, period: float) -> Iterator[Measurement]:
    granularity = next((child.attrib for child in info if _name(child) == "granPeriod"), {})
    try:
        end = datetime.fromisoformat(granularity["endTime"].strip())
    except (KeyError, ValueError):
        raise InputError(f"measInfo {info.get('measInfoId', '')[:40]!r} has no valid granPeriod endTime") from None
    if duration := _DURATION.fullmatch(granularity.get("duration", "")):
        period = (
            sum(int(part or 0) * unit for part, unit in zip(duration.groups(), (3600, 60, 1), strict=True)) or period
        )
    names = _indexed(info, "measType", "measTypes")
    for values in (child for child in info if _name(child) == "measValue"):
        suspect = any(_name(c) == "suspect" and (c.text or "").strip().lower() in ("true", "1") for c in values)
        results = _indexed(values, "r", "measResults")
        counters = {names[p]: None if suspect else value for p, value in results.items() if p in names}
        yield Measurement(_epoch(end), period, _joined(node, values.get("measObjLdn", "")), counters)


def _epoch(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _child_text(parent: Element, name: str) -> str:
    return next(((child.text or "").strip() for child in parent if _name(child) == name), "")


def _indexed(parent: Element, single: str, listed: str = "") -> dict[str, str]:
    """Items by position, whether each has an element with a `p`, or one element lists them all."""
    for child in parent:
        if _name(child) == listed:
            return {str(position): item for position, item in enumerate((child.text or "").split(), 1)}
    items = (child for child in parent if _name(child) == single)
    return {child.get("p", str(position)): (child.text or "").strip() for position, child in enumerate(items, 1)}


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _joined(above: str, below: str) -> str:
    """A local DN may or may not repeat the end of the DN above it."""
    upper, lower = ([part.strip() for part in dn.split(",") if part.strip()] for dn in (above, below))
    start = upper.index(lower[0]) if lower and lower[0] in upper else len(upper)
    return ",".join(upper[:start] + lower)
