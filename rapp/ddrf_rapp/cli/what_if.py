"""`ddrf what-if`"""

from typing import Annotated, Any

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.output import print_json, print_table, shown
from ddrf_rapp.cli.remote import DEFAULT_URL, SiteId, Url, call

_FIELDS = ("rb", "ue", "mcs", "weight", "prbs")


def what_if(
    site: SiteId,
    rb: Annotated[int | None, options.RB] = None,
    cpu: Annotated[float | None, options.CPU] = None,
    ue: Annotated[int | None, options.UE] = None,
    policy: Annotated[str | None, options.POLICY] = None,
    enb: Annotated[
        list[str] | None,
        typer.Option(metavar="ID:NAME=N,...", help="Change or add an eNB, as in north:rb=80,weight=2."),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """Divide a running site with another capacity, policy or demand. Nothing changes."""
    question: dict[str, Any] = {"policy": policy, "enbs": dict(map(_change, enb or ()))}
    if flags := options.capacity_flags(rb, cpu, ue):
        question["capacity"] = call(url, "GET", site)["summary"]["capacity"] | flags
    answer = call(url, "POST", site, "what-if", json=question)
    if as_json:
        print_json(answer)
        return
    now = {budget["id"]: budget for budget in call(url, "POST", site, "what-if", json={})["budgets"]}
    rows = [(b["id"], shown(b["state"]), *_compared(now.get(b["id"]), b), b["reason"]) for b in answer["budgets"]]
    rows += [(name, "", *_compared(held, held), "It is pinned or silent.") for name, held in answer["reserved"].items()]
    print(f"{answer['policy']}; congested: {', '.join(answer['congested']) or 'nothing'}")
    print_table(("eNB", "state", "RB", "CPU", "UE", "reason"), rows, "<<>>><")
    print("\nFigures are the policy's answer now -> with your changes, before headroom. Nothing was changed.")


def _change(text: str) -> tuple[str, dict[str, float]]:
    name, _, fields = text.partition(":")
    try:
        change = {key.strip(): float(value) for key, value in (pair.split("=") for pair in fields.split(","))}
    except ValueError:
        change = {}
    if not change or change.keys() - set(_FIELDS) or not all(0 <= value < 1e18 for value in change.values()):
        raise InputError(f"--enb {text}: must look like north:rb=80,weight=2, with any of {', '.join(_FIELDS)}")
    return name, change


def _compared(now: dict[str, float] | None, then: dict[str, float]) -> list[str]:
    pairs = ((f"{now[name]:.0f}" if now else "-", f"{then[name]:.0f}") for name in ("rb", "cpu", "ue"))
    return [new if old == new else f"{old} -> {new}" for old, new in pairs]
