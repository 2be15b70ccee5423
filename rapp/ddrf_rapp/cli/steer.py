"""`ddrf freeze`, `resume`, `observe`, `withdraw`, `pin`, `unpin` and `release`"""

from typing import Annotated

import typer

from ddrf_rapp.cli import options
from ddrf_rapp.cli.remote import DEFAULT_URL, EnbId, SiteId, TokenFile, Url, call, moment


def freeze(site: SiteId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Keep a site's budgets as they are."""
    print(call(url, "POST", site, "freeze", token_file=token_file)["detail"])


def resume(site: SiteId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """End a freeze."""
    print(call(url, "POST", site, "resume", token_file=token_file)["detail"])


def observe(
    site: SiteId,
    off: Annotated[bool, typer.Option("--off", help="Start publishing.")] = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Decide and show, but publish nothing. Limits in force stay, but caps on shared cores run out."""
    print(call(url, "PUT", site, "observe", token_file=token_file, json={"only": not off})["detail"])


def withdraw(site: SiteId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Lift all our limits and hand the site back. It is then only observed."""
    print(call(url, "POST", site, "withdraw", token_file=token_file)["detail"])
    print(f"`ddrf status {site}` shows when no limit is in force any longer.")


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
    body = {"rb": rb, "ue": ue, "cpu": cpu, "until": moment("--until", until, 1)} | (
        {"dry_run": True} if dry_run else {}
    )
    print(call(url, "PUT", site, "enbs", enb, "pin", token_file=token_file, json=body)["detail"])


def unpin(site: SiteId, enb: EnbId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """End a pin early."""
    print(call(url, "DELETE", site, "enbs", enb, "pin", token_file=token_file)["detail"])


def release(site: SiteId, enb: EnbId, url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Free what a dead eNB holds."""
    print(call(url, "POST", site, "enbs", enb, "release", token_file=token_file)["detail"])
