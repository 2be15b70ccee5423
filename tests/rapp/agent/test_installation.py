"""What the manual and the systemd unit tell an operator to set up."""

import re

import yaml

from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.files.first_settings import FOR_THE_AGENT
from tests.support.manual import blocks
from tests.support.processes import ROOT


def test_the_manuals_du_settings_name_only_layers_that_release_26_04_knows():
    (block,) = blocks("agent.md", "yaml")
    # They are in its du_high_config_cli11_schema.cpp and app_resource_usage_config_cli11_schema.cpp.
    assert yaml.safe_load(block)["metrics"]["layers"] == {"enable_sched": True, "enable_app_usage": True}


def test_under_the_unit_the_record_is_in_the_one_folder_that_systemd_makes_writable(monkeypatch, write):
    unit = dict(re.findall(r"^(\w+)=(.*)", (ROOT / "deploy/systemd/ddrf-agent.service").read_text(), re.MULTILINE))
    monkeypatch.setenv(*unit["Environment"].split("="))
    settings = AgentSettings.load(write("agent.toml", FOR_THE_AGENT))
    assert str(settings.state_file.parent) == f"/var/lib/{unit['StateDirectory']}"
