import pytest

from ddrf_policies import InputError
from ddrf_rapp.service.settings import HttpSettings, Settings
from ddrf_rapp.service.web.guards import is_expected

LAB = "[sites.lab]\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n"


def test_everything_but_a_capacity_has_a_default(write):
    settings = Settings.load(write("ddrf.toml", LAB))
    assert (settings.mqtt.url, settings.http.listen) == ("mqtt://127.0.0.1:1883", "127.0.0.1:8080")
    assert (settings.sites["lab"].period, settings.sites["lab"].policy) == (10, "ddrf-fill")


def test_a_variable_beats_the_file_and_a_site_beats_the_top(write, monkeypatch):
    monkeypatch.setenv("DDRF_PERIOD", "3")
    monkeypatch.setenv("DDRF_SITES__LAB__CAPACITY__RB", "70")
    text = "period = 5\ncapacity = { rb = 1, cpu = 2, ue = 3 }\n" + LAB + "period = 7\n[sites.roof]"
    sites = Settings.load(write("ddrf.toml", text)).sites
    assert (sites["lab"].period, sites["lab"].capacity.amounts) == (7, (70, 600, 50))
    assert (sites["roof"].period, sites["roof"].capacity.amounts) == (3, (1, 2, 3))


def test_a_file_from_windows_with_paths_beside_it(write, tmp_path):
    saved = ('model = "cpu.json"\n' + LAB).replace("\n", "\r\n").encode("utf-8-sig")
    assert Settings.load(write("ddrf.toml", saved)).sites["lab"].model == tmp_path / "cpu.json"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "sites: is missing"),
        ("period = ", "not valid TOML"),
        ("period = 0.01\n" + LAB, "period: .* 0.1"),
        ("period = nan\n" + LAB, "period"),
        ("peroid = 5\n" + LAB, "peroid: is not a known key; did you mean period"),
        ("_env_file = 'x'\n" + LAB, "_env_file: is not a known key"),
        (LAB + "policy = 'fair'", "sites.lab.policy: unknown policy 'fair'"),
        ("[sites.lab]", "sites.lab.capacity: is missing"),
        (LAB.replace("lab", '"a/b"'), "sites.a/b: .*pattern"),
        (LAB + "[sites.lab.enbs.a]\nmin = { rb = 9 }\nmax = { rb = 3 }", "min.rb is above max.rb"),
        (LAB + "[mqtt]\nurl = 'http://host'", "mqtt: url must look like"),
        (LAB + "[http]\nlisten = '8080'", "http: listen must look like"),
    ],
)
def test_a_bad_setting_is_named(write, text, message):
    with pytest.raises(InputError, match=f"ddrf.toml: .*{message}"):
        Settings.load(write("ddrf.toml", text))


def test_a_bad_variable_is_named(write, monkeypatch):
    monkeypatch.setenv("DDRF_PERIOD", "soon")
    with pytest.raises(InputError, match="set by DDRF_PERIOD"):
        Settings.load(write("ddrf.toml", LAB))


def test_listening_beyond_loopback_needs_a_token_or_consent(ddrf, write):
    wide = LAB + "[http]\nlisten = '0.0.0.0:8080'\n"
    assert ddrf("config", "check", write("ddrf.toml", wide)).refused("beyond loopback")
    assert ddrf("config", "check", write("ddrf.toml", wide + "allow_open = true")).status == 0
    assert ddrf("config", "check", write("ddrf.toml", wide + "token_file = 'token'")).refused("token", "cannot be read")
    write("token", "secret\n")
    assert ddrf("config", "check", "ddrf.toml").status == 0


@pytest.mark.parametrize(
    "text",
    [
        "[mqtt]\nurl = 'mqtt://me:13572468@host'",
        "[mqtt]\nusername = 'me'\npassword = 13572468",
        "[http]\ntokne = '13572468'",
    ],
)
def test_a_secret_in_a_bad_setting_stays_out_of_the_message(ddrf, write, text):
    result = ddrf("config", "check", write("ddrf.toml", LAB + text))
    assert result.status == 2
    assert "13572468" not in result.err


@pytest.mark.parametrize(
    ("allowed", "path", "expected"),
    [((), "/api/v1/sites", True), (("ran.example",), "/api/v1/sites", False), (("ran.example",), "/metrics", True)],
)
def test_in_a_cluster_names_are_checked_once_some_are_listed_and_never_for_scrapes(allowed, path, expected):
    settings = HttpSettings(listen="0.0.0.0:8080", allow_open=True, allowed_hosts=allowed)
    assert is_expected("ddrf.nonrtric:8080", path, settings) == expected
