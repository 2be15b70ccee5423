"""Steer: `ddrf observe`, `withdraw`, `freeze`, `resume`, `pin`, `unpin` and `release`."""

from typing import Annotated

import typer

from ddrf_rapp.cli import options
from ddrf_rapp.cli.client import ServiceClient, site_route
from ddrf_rapp.cli.options import DEFAULT_URL, EnbId, SiteId, TokenFile, Url


def observe(
    site: SiteId,
    off: Annotated[bool, typer.Option("--off", help="Start publishing.")] = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Decide and show, but publish nothing. Limits in force stay, but caps on shared cores run out."""
    print(ServiceClient(url, token_file).change("PUT", site_route(site, "observe"), {"only": not off}))


def withdraw(site: SiteId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Lift all our limits and hand the site back. It is then only observed."""
    print(ServiceClient(url, token_file).change("POST", site_route(site, "withdraw")))
    print(f"`ddrf status {site}` shows when no limit is in force any longer.")


def freeze(site: SiteId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Keep a site's budgets as they are."""
    print(ServiceClient(url, token_file).change("POST", site_route(site, "freeze")))


def resume(site: SiteId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """End a freeze."""
    print(ServiceClient(url, token_file).change("POST", site_route(site, "resume")))


def pin(
    site: SiteId,
    enb: EnbId,
    rb: Annotated[int, options.number("Its RBs.")],
    ue: Annotated[int, options.number("Its UE slots.")],
    until: Annotated[str, typer.Option(metavar="TIME", help="Such as 2027-01-31T18:00Z; or 90m, 2h or 1d from now.")],
    cpu: Annotated[float | None, options.number("Its CPU; by default what those cost, with its drift.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what it would do to the others.")] = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Fix an eNB's budget until a stated time."""
    body = {"rb": rb, "ue": ue, "cpu": cpu, "until": options.iso_time("--until", until, ahead=True)}
    if dry_run:
        body["dry_run"] = True
    print(ServiceClient(url, token_file).change("PUT", site_route(site, "enbs", enb, "pin"), body))


def unpin(site: SiteId, enb: EnbId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """End a pin early."""
    print(ServiceClient(url, token_file).change("DELETE", site_route(site, "enbs", enb, "pin")))


def release(site: SiteId, enb: EnbId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Free what a dead eNB holds."""
    print(ServiceClient(url, token_file).change("POST", site_route(site, "enbs", enb, "release")))
