import io
import json
import re
import ssl
import subprocess
import sys
import tomllib

import pytest
import yaml

from ddrf_rapp.adapters.http import HttpClient, HttpError, HttpPeer, SmeSettings, SmoPeer, client_for
from tests.rapp.adapters.oran.sites import FAST, SITE, demand
from tests.support.certificates import make_certificates
from tests.support.processes import ROOT, program, until
from tests.support.smo import PUBLISHED, Smo

ENDPOINT = "/service-apis/v1/allServiceAPIs"


@pytest.mark.parametrize(("sink", "api_name"), [("a1", "a1-policy-http"), ("o1", "sdnc-rest")])
def test_a_peer_is_found_through_sme_and_works_through_its_gateway(sink, api_name, smo, serve, connect):
    env = {"DDRF_SME__URL": smo.url + ENDPOINT, "DDRF_SME__APP_ID": "mine"}
    serve(f'{FAST}sink = "{sink}"\n[{sink}]\nurl = "{smo.url}"\napi_name = "{api_name}"\n{SITE}', env=env)
    enbs, in_force = connect(), smo.a1.rbs if sink == "a1" else smo.sdnr.ratios
    for a, b in ((90, 10), (30, 70)):
        until(lambda a=a, b=b: demand(enbs, a=a, b=b) or sorted(in_force().values()) == sorted((a, b)))
    direct = [each.path for each in smo.requests if not each.path.startswith((ENDPOINT, f"/{api_name}/port-"))]
    assert all(path.endswith("/status") for path in direct)


def test_a_policy_that_the_gateway_gives_for_its_status_is_an_error(smo, serve, connect):
    env = {"DDRF_SME__URL": smo.url + ENDPOINT, "DDRF_SME__APP_ID": "mine"}
    rapp, enbs = serve(f'{FAST}sink = "a1"\n[a1]\napi_name = "a1-policy-http"\n{SITE}', env=env), connect()
    until(lambda: demand(enbs, a=90, b=10) or "the answer has no status" in rapp.http.get("/readyz").text)
    assert "set a1.url" in rapp.log


def test_the_documented_instance_names_the_invoker_that_the_package_has():
    instance = json.loads(re.search(r"```json\n(.*?)```", (ROOT / "docs/deploying.md").read_text(), re.DOTALL)[1])
    assert (ROOT / f"deploy/rapp/Files/Sme/invokers/{instance['sme']['invokers']}.json").exists()
    assert (ROOT / f"deploy/rapp/Files/Acm/instances/{instance['acm']['instance']}.json").exists()


def test_a_ca_that_python_3_13_refuses_gets_advice(tmp_path, cleanup, monkeypatch):
    make_certificates(tmp_path, key_usage=False)  # as Mosquitto's recipe does
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(tmp_path / "broker.crt", tmp_path / "broker.key")
    smo = Smo(tls)
    cleanup(smo.close)
    strict = ssl.create_default_context(cafile=tmp_path / "ca.crt")
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda **_: strict)
    with pytest.raises(HttpError, match="-addext keyUsage"):
        HttpClient(HttpPeer(url=smo.url)).request("GET", "/")
    with pytest.raises(HttpError, match="-addext keyUsage"):
        HttpClient(HttpPeer(url=smo.url)).download("GET", "/", io.BytesIO())


def test_a_url_that_cannot_be_sent_is_an_error_in_a_download_too(smo):
    with pytest.raises(HttpError, match="URL too long"):
        HttpClient(HttpPeer(url=smo.url)).download("GET", "/" + "a" * 70_000, io.BytesIO())


@pytest.mark.parametrize(
    ("app_id", "api_name", "cause"),
    [
        ("yours", "sdnc-rest", "Invoker api_invoker_id_yours not registered"),
        ("mine", "sdnr", "lists no API named sdnr"),
        ("mine", "informationservice-http", "no route to /data-consumer"),
    ],
)
def test_what_sme_cannot_give_is_named(app_id, api_name, cause, smo):
    client = client_for(
        SmoPeer(api_name=api_name), SmeSettings(url=smo.url + ENDPOINT, app_id=app_id), "/data-consumer"
    )
    with pytest.raises(HttpError, match=cause):
        client.request("GET", "/data-consumer/v1/info-types")


def test_the_stand_in_has_only_routes_that_the_stock_smo_publishes(data):
    stock = {}
    for file in (data / "oran/smo").glob("*.yaml"):
        for api in yaml.safe_load(file.read_text()).values():
            resources = api["AefProfiles"][0]["Versions"][0]["Resources"]
            stock[api["ApiName"]] = {(method, each["Uri"]) for each in resources for method in each["Operations"]}
    for name, routes in PUBLISHED.items():
        assert {(method, uri) for methods, uri in routes for method in methods.split()} <= stock[name]
    assert ("PUT", "/a1-policy/v2/services") not in stock["a1-policy-http"]


def test_a_client_certificate_alone_gets_a_token(tmp_path, cleanup):
    make_certificates(tmp_path)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "ca.crt")
    tls.load_cert_chain(tmp_path / "broker.crt", tmp_path / "broker.key")
    tls.verify_mode = ssl.CERT_REQUIRED
    smo = Smo(tls)
    cleanup(smo.close)
    files = {"ca_file": tmp_path / "ca.crt", "cert_file": tmp_path / "client.crt", "key_file": tmp_path / "client.key"}
    assert HttpClient(HttpPeer(token_url=f"{smo.url}/token", client_id="me", **files)).token()[0] == "token-1"
    assert smo.requests[0].body == "grant_type=client_credentials&client_id=me"
    assert "Authorization" not in smo.requests[0].headers


def test_the_package_with_the_stock_values_has_valid_settings_a_kafka_user_and_sme(tmp_path, ddrf, write, monkeypatch):
    package = [
        sys.executable,
        ROOT / "deploy/package.py",
        tmp_path,
        "http://charts.example",
        ROOT / "deploy/smo/values.yaml",
    ]
    subprocess.run(package, check=True)
    passed = "appId=mine,smeDiscoveryEndpoint=http://sme.example" + ENDPOINT
    text = subprocess.check_output([program("helm"), "template", "ddrf", *tmp_path.glob("*.tgz"), "--set", passed])
    kinds = {each["kind"]: each for each in yaml.safe_load_all(text) if each}
    pod, settings = kinds["StatefulSet"]["spec"], kinds["ConfigMap"]["data"]["ddrf.toml"]
    assert pod["volumeClaimTemplates"][0]["spec"]["storageClassName"] == "smo-storage"
    given, user = tomllib.loads(settings), kinds["KafkaUser"]
    assert user["metadata"]["name"] == f"service-account-{given['ics']['client_id']}"
    assert [acl["resource"]["name"] for acl in user["spec"]["authorization"]["acls"]] == [
        given["kafka"]["topic"] + suffix for suffix in ("", "-ddrf-")
    ]
    for each in pod["template"]["spec"]["containers"][0]["env"]:
        if each["name"].startswith("DDRF_SME__"):
            monkeypatch.setenv(each["name"], each["value"])
    write("client-secret", "s3cret")
    without_urls = settings.replace("/etc/ddrf-secrets/", "").replace('url = "http://sdnc', '# "')
    assert ddrf("config", "check", write("ddrf.toml", without_urls)).status == 0
