"""`ddrf store backup` and `recover`"""

from pathlib import Path
from typing import Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli.help import group
from ddrf_rapp.cli.remote import DEFAULT_URL, TokenFile, Url, connected


def backup(
    file: Annotated[Path, typer.Argument(help="Where to write it. An earlier backup is replaced once this is whole.")],
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Copy the store of a running service."""
    if file.name == "ddrf.sqlite3" and file.with_name(f"{file.name}-wal").exists():
        raise InputError(f"{file}: is a service's own store; write the backup somewhere else")
    draft = file.parent / f".{file.name}.part"
    try:
        with draft.open("wb") as copy, connected(url, token_file, with_token=True) as client:
            client.download("POST", "/api/v1/backup", copy)
        draft.replace(file)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()
    print(f"{file}: is a backup of {file.stat().st_size / 1e6:.1f} MB.")


def recover(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The settings of `ddrf serve`, which must be stopped.")],
    backups: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="BACKUP", help="Go on from this backup. Repeat it for those of other replicas."),
    ] = None,
) -> None:
    """Set the store aside, and go on from backups or from the budgets in force."""
    from ddrf_rapp.service import store
    from ddrf_rapp.service.settings import Settings, owner

    settings = Settings.load(config)
    aside, sites = store.recover(
        settings.state_dir, backups or [], lambda site: owner(site, settings.replicas) == settings.replica
    )
    if aside:
        print(f"The old store is kept as {aside}.")
    if backups:
        missing = sorted(settings.owned.keys() - set(sites))
        print(
            f"The new store has {len(settings.owned) - len(missing)} of the {len(settings.owned)} site(s) served here."
        )
        if missing:
            print(f"No backup has {', '.join(missing[:20])}{' and more' if len(missing) > 20 else ''}.")
        print("The history, pins, freezes and modes are as they were in the backup. Check them with `ddrf status`.")
    else:
        print("The history, pins and freezes are gone, and each site's mode is as its `observe_only` setting says.")
    print("Now start the service. It reads the budgets in force back from the broker, the RIC or the nodes.")


app = group("Back up the store, or make a new one from backups.", backup, recover)
