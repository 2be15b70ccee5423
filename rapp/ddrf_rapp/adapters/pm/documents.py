"""A PM document, gzipped or not, as flat measurements: XML of TS 32.435, 28.532 or 32.401, or a perf3gpp event.

All four forms list the names of a block's counters once, and then each object's values by position. Nothing outside
this module knows which form a document had.
"""

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ddrf_policies import InputError
from ddrf_profiling.archives import unpacked
from ddrf_profiling.documents import parse_json
from ddrf_profiling.text import decode

MAX_DOCUMENT_BYTES = 64 * 2**20

_LATEST_TIME = 1e11  # epoch seconds, in the year 5138; a report can have no later time

_DECLARATION = re.compile(r"<\?xml\s[^>]*\?>")
_DURATION = re.compile(r"PT(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,6})S)?")

_TRUE = ("true", "1")

_Position = TypeVar("_Position", int, str)


class Measurement(NamedTuple):
    """One object's counters for the `period` seconds up to `time`. Suspect counters are None."""

    time: float
    period: float
    dn: str
    counters: dict[str, str | None]

    def only(self, wanted: Callable[[str], bool]) -> "Measurement":
        """A copy that has only the counters whose names are `wanted`."""
        return self._replace(counters={name: value for name, value in self.counters.items() if wanted(name)})


def read_measurements(data: bytes, time: float, period: float, wanted: Callable[[str], bool]) -> list[Measurement]:
    """The measurements in a document, with their `wanted` counters. Raises `InputError` if it cannot be read.

    `time` and `period` serve for an event, whose own cannot be trusted.
    """
    if data.startswith(b"\x1f\x8b"):
        data = unpacked(data, MAX_DOCUMENT_BYTES).get("", b"")
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(f"is larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB")
    text = decode(data, "the text", _encoding_of(data)).lstrip()
    found = _from_event(parse_json(text), time, period) if text.startswith("{") else _from_xml(text, period)
    measurements = [each.only(wanted) for each in found]
    if any(each.time > _LATEST_TIME for each in measurements):
        raise InputError("has a time stamp far in the future, after the year 5000")
    return measurements


def _encoding_of(data: bytes) -> str:
    """The encoding that an XML declaration names, unless the first bytes show that it is a wide one."""
    declared = re.search(rb"<\?xml\s[^>]*encoding=.([\w-]+)", data[:1000])
    detected = json.detect_encoding(data)
    return declared[1].decode() if declared and detected == "utf-8" else detected


def _from_event(event: Any, time: float, period: float) -> Iterator[Measurement]:
    try:
        collection = event["event"]["perf3gppFields"]["measDataCollection"]
        for info in collection.get("measInfoList") or ():
            names = dict(enumerate(map(str, info["measTypes"]["sMeasTypesList"]), 1))
            for values in info.get("measValuesList") or ():
                suspect = str(values.get("suspectFlag")).lower() in _TRUE
                results = [(int(each["p"]), str(each.get("sValue"))) for each in values.get("measResults") or ()]
                dn = _joined(collection.get("measuredEntityDn") or "", values["measObjInstId"])
                yield Measurement(time, period, dn, _named(results, names, suspect))
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"is not a perf3gpp event: {error!r:.80}") from error


def _from_xml(text: str, period: float) -> Iterator[Measurement]:
    # Some equipment puts the declaration after a stylesheet line, which no parser accepts.
    source = io.StringIO(_DECLARATION.sub("", text[:2000], count=1) + text[2000:])
    prefix = sender = node = tag = ""
    try:
        # The older form names a DTD. It is never loaded, and no entity is allowed.
        for _, element in iterparse(source, forbid_dtd=False, forbid_entities=True, forbid_external=True):
            tag = _name(element)
            if tag == "fileHeader":
                prefix = element.get("dnPrefix", "")
            elif tag in ("fileSender", "sn"):
                sender = element.get("localDn") or element.get("senderName") or _text(element)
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
    if tag == "OMeS":
        raise InputError(
            "is in Nokia's own OMeS form, which is not read; export the counters as 3GPP XML of TS 32.435, or for a "
            "trace save a KPI report as CSV, with the PRB use and the connected UEs of each cell"
        )
    if tag not in ("measCollecFile", "measDataFile", "mdc"):
        raise InputError(f"is not a PM file: its root is <{tag[:40]}>, not <measCollecFile>, <measDataFile> or <mdc>")


def _from_block(info: Element, node: str, period: float) -> Iterator[Measurement]:
    """The measurements of one `measInfo` element, in the forms of TS 32.435 and 28.532."""
    granularity = next((child.attrib for child in _children(info, "granPeriod")), {})
    try:
        end = datetime.fromisoformat(granularity["endTime"].strip())
    except (KeyError, ValueError):
        raise InputError(f"measInfo {info.get('measInfoId', '')[:40]!r} has no valid granPeriod endTime") from None
    duration = _DURATION.fullmatch(granularity.get("duration", ""))
    if duration:
        hours, minutes, seconds = (int(part or 0) for part in duration.groups())
        period = (3600 * hours + 60 * minutes + seconds) or period
    names = _indexed(info, "measType", "measTypes")
    for values in _children(info, "measValue"):
        suspect = any(_text(flag).lower() in _TRUE for flag in _children(values, "suspect"))
        counters = _named(_indexed(values, "r", "measResults").items(), names, suspect)
        yield Measurement(_epoch(end), period, _joined(node, values.get("measObjLdn", "")), counters)


def _from_mdc_block(info: Element, node: str, period: float) -> Iterator[Measurement]:
    """The measurements of one `mi` element, in the older form of TS 32.401."""
    stamp = _child_text(info, "mts")
    try:
        end = datetime.fromisoformat(f"{stamp[:8]}T{stamp[8:]}")
    except ValueError:
        raise InputError(f"its time stamp {stamp[:40]!r} is not like 20260504001500Z") from None
    seconds = _child_text(info, "gp")
    if seconds.isdecimal() and len(seconds) < 7:
        period = int(seconds) or period
    names = _indexed(info, "mt")
    for values in _children(info, "mv"):
        suspect = _child_text(values, "sf").lower() in _TRUE
        counters = _named(_indexed(values, "r").items(), names, suspect)
        yield Measurement(_epoch(end), period, _joined(node, _child_text(values, "moid")), counters)


def _named(
    results: Iterable[tuple[_Position, str]], names: Mapping[_Position, str], suspect: bool
) -> dict[str, str | None]:
    """Pair an object's values with their counters' names, by position. Those of a suspect object become None."""
    return {names[position]: None if suspect else value for position, value in results if position in names}


def _indexed(parent: Element, single: str, listed: str = "") -> dict[str, str]:
    """Items by position, whether each has an element with a `p`, or one element lists them all."""
    for child in parent:
        if _name(child) == listed:
            return {str(position): item for position, item in enumerate((child.text or "").split(), 1)}
    items = _children(parent, single)
    return {child.get("p", str(position)): _text(child) for position, child in enumerate(items, 1)}


def _joined(above: str, below: str) -> str:
    """The full DN of an object, whose local DN `below` may or may not repeat the end of the DN `above` it."""
    upper, lower = ([part.strip() for part in dn.split(",") if part.strip()] for dn in (above, below))
    start = upper.index(lower[0]) if lower and lower[0] in upper else len(upper)
    return ",".join(upper[:start] + lower)


def _epoch(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _children(parent: Element, name: str) -> Iterator[Element]:
    return (child for child in parent if _name(child) == name)


def _child_text(parent: Element, name: str) -> str:
    return next(map(_text, _children(parent, name)), "")


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _name(element: Element) -> str:
    """An element's tag without its namespace."""
    return element.tag.rpartition("}")[2]
