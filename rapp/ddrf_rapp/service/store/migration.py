"""The store's tables in today's format, and the one migration that brings every released format to it.

The old tables are renamed, and their rows are then moved over a few at a time. So a large store needs little room
beyond its own, and a migration that is interrupted goes on where it was.
"""

import json
import logging
import sqlite3
import zlib
from base64 import b64decode
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic_core import to_json

from ddrf_policies import CpuCost, Enb, Resources, Site
from ddrf_policies.internal import as_stated
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.files.days import week_from
from ddrf_rapp.files.sites import site_document

FORMAT = 4
TABLES = ("sites", "days", "losses", "loads", "history")

# A search reads only the columns of `history` that come before `entry`. Its `enbs` are a JSON list.
SCHEMA = """
CREATE TABLE sites (site TEXT PRIMARY KEY, state TEXT NOT NULL);
CREATE TABLE days (site TEXT PRIMARY KEY, day BLOB NOT NULL);
CREATE TABLE losses (
    site TEXT NOT NULL, time REAL NOT NULL, tier INTEGER NOT NULL, totals BLOB NOT NULL, PRIMARY KEY (site, time)
);
CREATE TABLE loads (
    site TEXT NOT NULL,
    lasting INTEGER NOT NULL,
    time REAL NOT NULL,
    moment BLOB NOT NULL,
    PRIMARY KEY (site, lasting, time)
);
CREATE TABLE history (
    site TEXT NOT NULL,
    id INTEGER NOT NULL,
    kind TEXT NOT NULL,
    time REAL NOT NULL,
    action TEXT,
    enbs TEXT NOT NULL,
    entry BLOB NOT NULL,
    input BLOB,
    PRIMARY KEY (site, id)
);
CREATE INDEX history_of_a_kind ON history (site, kind, id);
CREATE INDEX history_by_time ON history (time, id, kind, action, site);
"""

log = logging.getLogger(__name__)

Row = tuple[Any, ...]

_ROWS_AT_ONCE = 500
_GARBLED = (zlib.error, ValueError, TypeError, LookupError, AttributeError)
_RELEASED = "It has stopped, and what it held is released."
_NO_ANSWER = "The release that made this decision kept neither the policy's answer nor the scenarios that it was for."
_LOSS = ("offered", "lost", "inferred", "capped")


def packed(document: object) -> bytes:
    """A document as a BLOB has it."""
    return zlib.compress(to_json(document), level=1)


def unpacked(blob: bytes) -> Any:
    """The document in a BLOB."""
    return json.loads(zlib.decompress(blob))


def migrate(db: sqlite3.Connection) -> None:
    """Bring an empty file or a store of any earlier format to the present one."""
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version < FORMAT:
        renames = "".join(f"ALTER TABLE {name} RENAME TO old_{name};" for name in TABLES if _has_table(db, name))
        db.executescript(f"BEGIN EXCLUSIVE; {renames} {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT;")
    for table in TABLES:
        if _has_table(db, f"old_{table}"):
            _move(db, table, _CONVERSIONS[table])


def _has_table(db: sqlite3.Connection, name: str) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone() is not None


def _move(db: sqlite3.Connection, table: str, convert: Callable[..., Row]) -> None:
    (count,) = db.execute(f"SELECT count(*) FROM old_{table}").fetchone()
    log.info("converting %d row(s) of the store's %s to format %d", count, table, FORMAT)
    while rows := db.execute(f"SELECT rowid, * FROM old_{table} ORDER BY rowid LIMIT {_ROWS_AT_ONCE}").fetchall():
        converted = [convert(*row[1:]) for row in rows]
        with db:
            db.execute("BEGIN")
            db.execute(f"DELETE FROM old_{table} WHERE rowid <= ?", (rows[-1][0],))
            db.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(converted[0]))})", converted)
    db.execute(f"DROP TABLE old_{table}")


# A garbled record is carried over as it is. It is named as damage when it is read, and the rest is not lost for it.


def _site(site: str, state: str) -> Row:
    with suppress(*_GARBLED):
        state = json.dumps(_state(json.loads(state)))
    return site, state


def _day(site: str, day: bytes) -> Row:
    with suppress(*_GARBLED):
        day = packed(week_from(unpacked(day)))
    return site, day


def _losses(site: str, time: float, tier: int, totals: bytes) -> Row:
    with suppress(*_GARBLED):
        whole, enbs, congested, cpu = unpacked(totals)
        by_enb = {name: dict(zip(_LOSS, loss, strict=True)) for name, loss in enbs.items()}
        totals = packed(
            {"site": dict(zip(_LOSS, whole, strict=True)), "enbs": by_enb, "congested": congested, "cpu": cpu}
        )
    return site, time, tier, totals


def _loads(site: str, lasting: int, time: float, moment: bytes) -> Row:
    with suppress(*_GARBLED):
        moment = packed(_moment(unpacked(moment)))
    return site, lasting, time, moment


def _history(site: str, number: int, kind: str, blob: bytes) -> Row:
    with suppress(*_GARBLED):
        old = unpacked(blob)
        if kind == "action":
            # Format 1 names an action's eNB only in its first word.
            enbs = [old.get("enb", old["detail"].split()[0]), *old.get("harmed", ())]
            return site, number, kind, old["time"], old["action"], json.dumps(list(filter(None, enbs))), blob, None
        entry, request = _decision(old), _request(old)
        if request["site"]["enbs"] and not any(enb["answer"] for enb in entry["enbs"]):
            entry["note"] = request["site"]["name"] = _NO_ANSWER
        enbs = [enb["id"] for enb in entry["enbs"]]
        return site, number, kind, old["time"], None, json.dumps(enbs), packed(entry), packed(request)
    return site, number, kind, 0.0, None, "[]", blob, blob


_CONVERSIONS: dict[str, Callable[..., Row]] = {
    "sites": _site,
    "days": _day,
    "losses": _losses,
    "loads": _loads,
    "history": _history,
}


def _state(old: dict[str, Any]) -> dict[str, Any]:
    holdings = {}
    for name, holding in old["holdings"].items():
        budget = holding["budget"]
        if budget.get("reason") == _RELEASED:  # the first formats had no field for that
            budget["released"] = True
        cuts = [{"seq": seq, "before": _named(before)} for seq, *before in holding["cuts"]]
        holdings[name] = holding | {"cuts": cuts}
    withdrawn, returned = old.get("withdrawn", {}), old.get("returned", [])
    return {
        "books": {"seq": old["seq"], "holdings": holdings, "withdrawn": withdrawn, "returned": returned},
        "overrides": _overrides(old["overrides"]),
        "recovering": bool(old.get("recovering")),
        "from_backup": bool(old.get("from_backup")),
    }


def _overrides(old: dict[str, Any]) -> dict[str, Any]:
    now = real_time().wall  # format 1 does not say when a freeze or a pin began
    new = old | {"capacity": _named(old.get("capacity")), "announced": _named(old.get("announced"))}
    new["pins"] = {
        name: {"amounts": _named(pin["amounts"]), "until": pin["until"], "since": pin.get("since") or now}
        for name, pin in old.get("pins", {}).items()
    }
    if old.get("configured"):
        capacity, observe_only = old["configured"]
        new["configured"] = {"capacity": _named(capacity), "observe_only": observe_only}
    if old.get("frozen") is not None:
        new["frozen"] = {name: _named(amounts) for name, amounts in old["frozen"].items()}
        new["frozen_at"] = old.get("frozen_at") or now
    return new


def _moment(old: Any) -> dict[str, Any]:
    if isinstance(old, list):  # format 2 kept the reported loads alone
        rows = [(name, rb, ue, mcs, [rb, None, ue], None, None) for name, rb, ue, mcs in old]
        old = {"enbs": rows, "capacity": None, "published": True}
    enbs = [
        {
            "id": name,
            "rb": rb,
            "ue": ue,
            "mcs": mcs,
            "demand": _named(demand),
            "budget": _named(budget),
            "use": _named(use),
        }
        for name, rb, ue, mcs, demand, budget, use in old["enbs"]
    ]
    capacity = old["capacity"] and as_stated(Resources(*old["capacity"]))
    return {"enbs": enbs, "capacity": capacity, "published": old["published"]}


def _decision(old: dict[str, Any]) -> dict[str, Any]:
    entry = {key: value for key, value in old.items() if key not in ("input", "scenarios", "moved")}
    entry["capacity"] = as_stated(Resources(*old["capacity"]))
    entry["enbs"] = [
        {"id": name, "state": state, "reason": reason}
        | dict(zip(("demand", "answer", "budget", "use"), map(_named, amounts), strict=True))
        for name, state, reason, *amounts in old["enbs"]
    ]
    if "moved" in old:
        budgets = {enb["id"]: enb["budget"] for enb in entry["enbs"] if enb["id"] in old["moved"]}
        entry["changes"] = {name: {"from": _named(old["moved"][name]), "to": to} for name, to in budgets.items()}
    return entry


def _request(old: dict[str, Any]) -> dict[str, Any]:
    policy, capacity, rows = old["input"]
    enbs = [Enb(name, rb, ue, CpuCost(*cost), *terms) for name, rb, ue, cost, *terms in rows]
    ids = [enb.id for enb in enbs]
    scenarios = {}
    if old.get("scenarios"):  # their chances, RBs and UEs, each as an array of whole numbers in base 64
        parts = [
            np.frombuffer(b64decode(text), kind).reshape(len(ids), -1) / scale for kind, scale, text in old["scenarios"]
        ]
        for name, (chance, rb, ue) in zip(ids, np.stack(parts, axis=1).tolist(), strict=True):
            scenarios[name] = {"chance": chance, "rb": rb, "ue": ue}
    return {"site": site_document(Site(Resources(*capacity), sorted(enbs), ties=ids), policy), "scenarios": scenarios}


def _named(amounts: list[Any] | None) -> dict[str, Any] | None:
    return None if amounts is None else dict(zip(Resources._fields, amounts, strict=True))
