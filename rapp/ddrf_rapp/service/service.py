"""The parts of a running service, wired together."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

from ddrf_policies import InputError
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.secrets import reveal
from ddrf_rapp.service.adapters import build_adapters
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.service.status import SiteStatus
from ddrf_rapp.service.store import Store

_FRESH_STATUSES = 50  # with more sites, working them all out for each request would hold up decisions

log = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        models = settings.load_models()
        self.token = reveal(settings.http.token, settings.http.token_file)
        self.reload_ok = True
        self.store = Store(settings.state_dir, settings.history)
        owned = settings.owned
        for name in settings.sites.keys() - owned.keys():
            self.store.drop(name)  # or it would be out of date if the site ever came back to this replica
        # Sites decide at different moments of the period, so that a fleet's load is even.
        self.runners = {
            name: SiteRunner(name, site, models, self.store, partial(self._send, name), 1 - index / len(owned))
            for index, (name, site) in enumerate(owned.items())
        }
        self.adapters, self._sinks = build_adapters(settings, self.runners)
        for name, runner in self.runners.items():
            runner.source_problem = self.adapters[owned[name].source].problem

    def problems(self) -> list[str]:
        """Why the service is not ready."""
        return [each for each in (*(a.problem() for a in self.adapters.values()), self.store.problem) if each]

    def statuses(self) -> list[SiteStatus]:
        many = len(self.runners) > _FRESH_STATUSES
        return [runner.recent_status() if many else runner.status() for runner in self.runners.values()]

    def reload(self, read: Callable[[], Settings]) -> None:
        """All or nothing: if anything is wrong, the old settings and models stay."""
        try:
            settings = read()
            if changed := settings.needs_restart(self.settings):
                raise InputError(f"a change of {changed} needs a restart")
            models, token = settings.load_models(), reveal(settings.http.token, settings.http.token_file)
        except InputError as error:
            self.reload_ok = False
            log.error("reload refused, and the old settings stay: %s", error)
            return
        self.settings, self.token, self.store.keep, self.reload_ok = settings, token, settings.history, True
        logging.getLogger("ddrf_rapp").setLevel(settings.log_level.upper())
        for name, runner in self.runners.items():
            runner.reconfigure(settings.sites[name], models)
        log.info("reloaded settings and models")

    def _send(self, site: str, budgets: Mapping[str, BudgetMessage]) -> None:
        self._sinks[self.settings.sites[site].sink].send(site, budgets)


def check_files(settings: Settings) -> None:
    """Read every model, secret and certificate that the settings name."""
    settings.load_models()
    reveal(settings.http.token, settings.http.token_file)
    build_adapters(settings, dict.fromkeys(settings.sites, cast(SitePort, None)))
