"""Warnings for the log, where a site's CPU model or day file does not suit what its eNBs report."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ddrf_profiling.internal import extrapolation
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.site import ManagedSite

_MODEL_CHECK_PERIODS = 30

log = logging.getLogger(__name__)


class ModelWarnings:
    """Warns once of each model or day file that does not suit the site `name`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._check_models_at = 0.0
        self._extrapolated: set[Path | None] = set()  # the models that have been warned of
        self._day_file_ids: list[str] = []  # until they have been checked

    def expect(self, ids: Iterable[str]) -> None:
        """Note the eNBs of the site's day file."""
        self._day_file_ids = list(ids)

    def remodelled(self) -> None:
        """Warn anew, since the site has other CPU models."""
        self._extrapolated.clear()

    def check(self, site: ManagedSite, reports: Mapping[str, Report], now: float) -> None:
        """Warn if the last reports match no eNB of the day file, or lie far outside a model's range."""
        if not reports:
            return
        if self._day_file_ids and reports.keys().isdisjoint(self._day_file_ids):
            example = f"It has {self._day_file_ids[0]}, and {min(reports)} reports"
            log.warning("%s: warning: its day_file matches none of its eNBs so far. %s", self._name, example)
        self._day_file_ids = []
        if now >= self._check_models_at:
            self._check_models_at = now + _MODEL_CHECK_PERIODS * site.settings.period
            self._check_the_models(site, reports)

    def _check_the_models(self, site: ManagedSite, reports: Mapping[str, Report]) -> None:
        settings = site.settings
        loads = defaultdict(list)
        for name, report in reports.items():
            rb = report.rb or report.rb_used or report.rb_dl
            loads[settings.of(name).model or settings.model].append((rb, report.ue, report.mcs))
        for path in loads.keys() - self._extrapolated:
            doubt = extrapolation(site.models[path], *np.array(loads[path], dtype=float).T)
            if doubt:
                self._extrapolated.add(path)
                log.warning("%s: warning: %s", self._name, doubt)
