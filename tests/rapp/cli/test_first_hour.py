"""What somebody meets who has only the package: help, first settings, and warnings about units and models."""

import itertools
import re
import shlex
import subprocess
import sys
import zipfile

import pytest
import typer.main

from ddrf_policies import InputError
from ddrf_rapp.cli import app
from ddrf_rapp.cli.help import SECTIONS
from ddrf_rapp.files.first_settings import first_settings
from ddrf_rapp.service.service import check_files
from ddrf_rapp.service.settings import Settings
from tests.support.processes import ROOT, environment
from tests.surface.introspection import commands

TRACE = "time,enb,rb,ue,mcs\n" + "".join(f"{step},{enb},20,{{ue}},10\n" for step in range(12) for enb in "ab")
SERVER = "[sites.lab]\ncapacity = {{ cpu = {cpu} }}\nshared_cpu = true\n"


def test_help_lists_every_command_under_a_heading_with_its_whole_summary(ddrf):
    listed = [name for names in SECTIONS.values() for name in names]
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)
    text = ddrf("-h").out
    assert "Steer:" in text
    assert "--install-completion" in text
    assert not re.search(r"\w\.\.\.", text)


@pytest.mark.parametrize(("name", "command"), [*commands()], ids=lambda each: each if isinstance(each, str) else "")
def test_each_command_has_an_example_that_it_would_accept_and_no_ranges(name, command):
    example = command.epilog.splitlines()[-1].strip().partition(" > ")[0]
    assert example.startswith(name)
    context = command.make_context(name, shlex.split(example.removeprefix(name)))
    assert "<=" not in command.get_help(context)


def test_the_shell_completes_a_command():
    asking = environment(_DDRF_COMPLETE="complete_bash", COMP_WORDS="ddrf comp", COMP_CWORD="1")
    assert subprocess.check_output([sys.executable, "-m", "ddrf_rapp"], env=asking, text=True).split() == ["compare"]


@pytest.mark.parametrize(
    ("kind", "source", "sink"),
    [*itertools.product(("server", "slices", "paper"), ("mqtt", "prometheus", "kafka", "files"), ("mqtt", "a1", "o1"))],
)
def test_first_settings_are_valid_as_they_stand_and_only_observe(kind, source, sink, write, caplog):
    settings = Settings.load(write("ddrf.toml", first_settings(kind, source, sink)))
    check_files(settings)
    site = settings.sites["lab"]
    assert (site.source, site.sink, site.observe_only, caplog.messages) == (source, sink, True, [])
    assert (bool(site.slices.prbs), site.capacity.rb is not None) == (kind == "slices", kind == "paper")
    assert (site.shared_cpu, site.risk) == (kind == "server", None)


@pytest.mark.parametrize(("flags", "said"), [([], "1 site(s)"), (["--agent"], "agent of north")])
def test_config_init_prints_what_config_check_takes(ddrf, write, flags, said):
    assert said in ddrf("config", "check", write("first.toml", ddrf("config", "init", *flags).out)).out


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("[sites.lab]\ncapacity = 600", "capacity = { rb = N, cpu = N, ue = N }"),
        ("[sites.lab]", "capacity = { rb = N, cpu = N, ue = N }"),
        ('mqtt = "mqtt://host"\n' + SERVER.format(cpu=600), 'mqtt = { url = "..." }'),
        ("model = 5\n" + SERVER.format(cpu=600), 'model = "..."'),
        (SERVER.format(cpu=600) + "enbs.north.min = 5", "min = { rb = N, ue = N }"),
        (SERVER.format(cpu=600) + 'enbs.north.cell = { prbs = 5, dn = "x" }', "GNBDUFunction=1"),
    ],
)
def test_a_wrong_setting_is_shown_its_shape_and_no_class(write, text, shape):
    with pytest.raises(InputError, match=re.escape(shape)) as refusal:
        Settings.load(write("ddrf.toml", text))
    assert not re.search("instance of|class|Capacity|Settings|Units", str(refusal.value))


def test_six_cpu_is_asked_about_and_refused(ddrf, write):
    result = ddrf("simulate", "--rb", 100, "--cpu", 6)
    assert (result.status, result.out) == (2, "")
    assert "did you mean 6 cores, which is 600?" in result.err
    assert "which is 600?" in ddrf("config", "check", write("ddrf.toml", SERVER.format(cpu=6))).err


@pytest.mark.parametrize("command", [["simulate", "--cpu", 600, "--trace"], ["compare", "--cpu", 600], ["size"]])
@pytest.mark.parametrize("ue", [4, 30])
def test_a_load_far_outside_the_model_is_warned_of(ddrf, write, command, ue):
    result = ddrf(*command, write("trace.csv", TRACE.format(ue=ue)), "--rb", 100)
    assert result.status == 0
    assert ("measured with 1 to 4 UEs, and this load reaches 30 UEs" in result.err) == (ue == 30)


def test_size_takes_a_site_from_the_settings_and_shows_its_present_cpu(ddrf, write, tmp_path):
    trace = write("trace.csv", TRACE.format(ue=2))
    config = ["--config", write("ddrf.toml", SERVER.format(cpu=450))]
    assert (
        ddrf("size", trace, "--cell-prbs", 50, *config, "--json").json
        == ddrf("size", trace, "--cell-prbs", 50, "--kind", "server", "--json").json
    )
    text = ddrf("size", trace, "--cell-prbs", 50, *config, "--plot", tmp_path / "size.png").out
    assert "On the 4.5 cores that the site has now, ddrf-fill carries 100.0% on time." in text


def test_the_manual_overwrites_nothing(ddrf, tmp_path):
    assert ddrf("manual", tmp_path / "new").status == 0
    (tmp_path / "new/README.md").write_text("mine")
    assert ddrf("manual", tmp_path / "new").status == 2
    assert (tmp_path / "new/README.md").read_text() == "mine"


def test_the_wheel_has_the_manual_and_the_sample_export(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "installed")
    installed = environment(PYTHONPATH=str(tmp_path / "installed"))
    subprocess.run([sys.executable, "-m", "ddrf_rapp", "manual"], cwd=tmp_path, env=installed, check=True)
    for name in ("README.md", "docs/examples/kpi.csv", "deploy/prometheus/rules.yml"):
        assert (tmp_path / "ddrf-manual" / name).read_bytes() == (ROOT / name).read_bytes()
