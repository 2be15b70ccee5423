"""Steer: `ddrf observe`, `withdraw`, `freeze`, `resume`, `pin`, `unpin`, `release` and `maintenance`."""

from collections.abc import Mapping
from typing import Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options, status_text
from ddrf_rapp.cli.client import ServiceClient, site_route
from ddrf_rapp.cli.help import example
from ddrf_rapp.cli.options import DEFAULT_URL, EnbId, SiteId, TokenFile, Url

DryRun = Annotated[bool, typer.Option("--dry-run", help="Only say what it would do to each eNB.")]

_UNTIL = "Such as 2027-01-31T18:00Z; or 90m, 2h or 1d from now."

app = typer.Typer()


@app.command(epilog=example("observe lab --off --token-file token"))
def observe(
    site: SiteId,
    off: Annotated[bool, typer.Option("--off", help="Go live: show the first budgets, and send them.")] = False,
    dry_run: DryRun = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Decide and show, but publish nothing. Limits in force stay, but caps on shared cores run out."""
    _change(ServiceClient(url, token_file), site, "PUT", ["observe"], dry_run, {"only": not off})


@app.command(epilog=example("withdraw lab --token-file token"))
def withdraw(site: SiteId, dry_run: DryRun = False, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Lift all our limits and hand the site back. It is then only observed."""
    _change(ServiceClient(url, token_file), site, "POST", ["withdraw"], dry_run)
    if not dry_run:
        print(f"`ddrf status {site}` shows when no limit is in force any longer.")


@app.command(epilog=example("freeze lab --token-file token"))
def freeze(site: SiteId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Keep a site's budgets as they are."""
    print(ServiceClient(url, token_file).change("POST", site_route(site, "freeze")).detail)


@app.command(epilog=example("resume lab --token-file token"))
def resume(site: SiteId, dry_run: DryRun = False, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """End a freeze."""
    _change(ServiceClient(url, token_file), site, "POST", ["resume"], dry_run)


@app.command(epilog=example("pin lab north --rb 20 --ue 4 --until 2h --token-file token"))
def pin(
    site: SiteId,
    enb: EnbId,
    rb: Annotated[int, options.number("Its RBs.")],
    until: Annotated[str, typer.Option(metavar="TIME", help=_UNTIL)],
    ue: Annotated[int | None, options.number("Its UE slots, on a site that limits those.")] = None,
    cpu: Annotated[float | None, options.number("Its CPU; by default what those cost, with its drift.")] = None,
    dry_run: DryRun = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Fix an eNB's budget until a stated time."""
    body = {"rb": rb, "ue": ue, "cpu": cpu, "until": _end_time(until)}
    _change(ServiceClient(url, token_file), site, "PUT", ["enbs", enb, "pin"], dry_run, body)


@app.command(epilog=example("unpin lab north --token-file token"))
def unpin(
    site: SiteId, enb: EnbId, dry_run: DryRun = False, url: Url = DEFAULT_URL, token_file: TokenFile = None
) -> None:
    """End a pin early."""
    _change(ServiceClient(url, token_file), site, "DELETE", ["enbs", enb, "pin"], dry_run)


@app.command(epilog=example("release lab north --token-file token"))
def release(
    site: SiteId, enb: EnbId, dry_run: DryRun = False, url: Url = DEFAULT_URL, token_file: TokenFile = None
) -> None:
    """Free what a dead eNB holds."""
    _change(ServiceClient(url, token_file), site, "POST", ["enbs", enb, "release"], dry_run)


@app.command(epilog=example("maintenance lab north --until 2h --token-file token"))
def maintenance(
    site: SiteId,
    enb: EnbId,
    until: Annotated[str | None, typer.Option(metavar="TIME", help=_UNTIL)] = None,
    off: Annotated[bool, typer.Option("--off", help="End it early.")] = False,
    dry_run: DryRun = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Take an eNB out for planned work. Once it is silent it holds nothing, and raises no alert."""
    if off == (until is not None):
        raise InputError("give either --until, to begin a maintenance, or --off, to end one")
    client, path = ServiceClient(url, token_file), ["enbs", enb, "maintenance"]
    if until is None:
        _change(client, site, "DELETE", path, dry_run)
    else:
        _change(client, site, "PUT", path, dry_run, {"until": _end_time(until)})


def _end_time(until: str) -> str:
    return options.time_flag("--until", until, ahead=True).isoformat()


def _change(
    client: ServiceClient,
    site: str,
    method: str,
    path: list[str],
    dry_run: bool,
    body: Mapping[str, object] | None = None,
) -> None:
    """Show what a change does to each eNB, and then make it, unless this is a dry run."""
    route = site_route(site, *path)
    outlook = client.change(method, route, body, dry_run=True)
    if outlook.changes:
        status_text.print_changes(outlook.changes, client.status(site).summary)
    print(outlook.detail if dry_run else client.change(method, route, body).detail)
