"""A fleet's scrape, as Prometheus' own parser reads it."""

import time
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ddrf_rapp.control.messages import Report
from ddrf_rapp.service.metrics import scrape
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import Settings

USES = [0.0, 1e-7, 0.1 + 0.2, 12.0, 1e9]


@pytest.mark.parametrize("enb_metrics", [True, False])
def test_each_site_is_there_once_with_its_exact_numbers_and_without_unknown_ones(tmp_path, enb_metrics):
    used = {f"s{index}": USES[index % len(USES)] for index in range(7)}
    sites = {name: {"capacity": {"rb": 100, "cpu": 600}} for name in used}
    service = Service(Settings(state_dir=tmp_path, enb_metrics=enb_metrics, sites=sites))
    with closing(service.store):
        for name, runner in service.runners.items():
            runner.inbox.report("a", Report(time=time.time(), rb=1, ue=1, mcs=1, cpu_used=used[name]))
            runner.step()
            runner.refresh()
        text = scrape(service).decode()
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]

    def series(name):
        return [(s.labels["site"], s.labels["resource"], s.value) for s in samples if s.name == name]

    expected = [(name, "cpu", cpu) for name, cpu in used.items()]
    assert series("ddrf_site_use") == expected
    assert series("ddrf_enb_use") == (expected if enb_metrics else [])
    assert sum(s.value for s in samples if s.name == "ddrf_site_mode") == len(used)
