import gzip
import json
import shutil
import socket

import jsonschema
import pytest
from confluent_kafka import Producer

from ddrf_policies import InputError
from ddrf_rapp.service.site_settings import SiteSettings
from tests.support.pm import DU, event, objects, xml
from tests.support.processes import ROOT, until
from tests.support.smo import Smo, check_against_openapi

POLICY_TYPE = json.loads((ROOT / "deploy/a1/DDRF_Budget_1.0.0.json").read_text())
SITE = f"""
[sites.lab]
capacity = {{ rb = 100, cpu = 600, ue = 50 }}
enbs.a.cell = {{ dn = "ManagedElement=A,{DU}", prbs = 106, ric = "ric1", sd = "00000a" }}
enbs.b.cell = {{ dn = "ManagedElement=B,{DU}", prbs = 106, ric = "ric1" }}
"""
FAST = "period = 0.1\nheadroom = false\nforecast = false\n"
API = {"pms": ("pms-api-v2.json", ""), "std": ("a1p-std-2.0.0.yaml", "/A1-P/v2"), "osc": ("a1p-osc-2.1.0.yaml", "")}


@pytest.fixture
def smo(cleanup):
    stand_in = Smo()
    cleanup(stand_in.close)
    return stand_in


def a1(smo, api="pms", more=""):
    return (
        FAST
        + f'sink = "a1"\n[a1]\nurl = "{smo.url}"\napi = "{api}"\npolicy_type = "20100"\nkeep_alive = 1\n{more}\n'
        + SITE
    )


def demand(enbs, **rbs):
    for name, rb in rbs.items():
        enbs.report(name, rb)


def start_a_hand_over(smo, enbs):
    until(lambda: demand(enbs, a=90, b=10) or smo.rbs() == {"a": 90, "b": 10})
    smo.enforcing = False
    until(lambda: demand(enbs, a=90, b=90) or smo.rbs()["a"] == 50)


@pytest.mark.parametrize("api", API)
def test_a1_growth_waits_for_enforced_and_requests_fit_the_published_api(api, smo, serve, connect, data):
    rapp, enbs = serve(a1(smo, api)), connect()
    start_a_hand_over(smo, enbs)
    rapp.await_decisions(5)
    assert smo.rbs()["b"] == 10
    smo.enforced["ddrf~lab~a"] = True
    until(lambda: smo.rbs()["b"] == 50)
    assert not enbs.received
    check_against_openapi(smo.requests, data / "oran/a1" / API[api][0], API[api][1])
    for policy in smo.policies.values():
        jsonschema.validate(policy, POLICY_TYPE["policySchema"])


def test_a1_policies_are_enough_to_resume_from_after_a_lost_store(smo, serve, connect):
    rapp, enbs = serve(a1(smo)), connect()
    start_a_hand_over(smo, enbs)
    rapp.kill()
    shutil.rmtree(rapp.state)
    rapp.start()
    until(lambda: demand(enbs, a=90, b=90) or rapp.metric("ddrf_decisions_total") > 10)
    assert smo.rbs()["b"] == 10


def test_a_locked_ric_blocks_no_decision_lets_nobody_grow_and_then_gets_only_the_newest(smo, serve, connect):
    rapp, enbs = serve(a1(smo)), connect()
    until(lambda: demand(enbs, a=90, b=10) or smo.rbs() == {"a": 90, "b": 10})
    smo.refusal = 423
    for rb in (80, 70, 60):
        demand(enbs, a=rb, b=40)
        rapp.await_decisions(3)
    until(lambda: "status 423" in rapp.http.get("/readyz").text)
    assert rapp.metric("ddrf_enb_budget", enb="b", resource="rb") == 10
    smo.refusal, before = None, len(smo.requests)
    until(lambda: smo.rbs() == {"a": 60, "b": 40})
    sent = [r.body["policy_data"]["budget"] for r in smo.requests[before:] if r.path.endswith("/policies")]
    # Until a's cut is applied, b's newest budget says that it is capped at 10. That may or may not get through first.
    assert [(budget["rb"], budget["state"]) for budget in sent if budget["rb"] != 10] == [(60, "full"), (40, "full")]


def test_policies_are_recreated_after_expiry_with_a_new_oauth_token(smo, serve, connect):
    serve(a1(smo, more=f'token_url = "{smo.url}/token"\nclient_id = "me"\nclient_secret = "pw"'))
    enbs = connect()
    until(lambda: demand(enbs, a=20, b=10) or smo.rbs() == {"a": 20, "b": 10})
    assert smo.requests[0][::3] == ("POST", "grant_type=client_credentials")
    assert smo.requests[0].headers["Authorization"] == "Basic bWU6cHc="
    smo.tokens += 1  # revokes ours
    smo.expire()
    until(lambda: smo.rbs() == {"a": 20, "b": 10} and smo.services == {"ddrf-rapp"})


def test_pm_files_become_o1_ratios(smo, serve, tmp_path):
    folder = tmp_path / "pm"
    rapp = serve(
        FAST + f'source = "files"\nsink = "o1"\n[files]\nfolder = "{folder}"\n[o1]\nurl = "{smo.url}"\n' + SITE,
        ready=False,
    )
    until(lambda: "cannot be read" in rapp.http.get("/readyz").text)
    folder.mkdir()
    for name, content in [
        ("broken", b"<measDataFile>"),
        ("b", xml("B", objects(9), suspect=True)),
        ("a", xml("A", objects(38))),
    ]:
        (folder / f"{name}.xml").write_bytes(content)
    ((path, body),) = until(lambda: smo.documents).items()
    assert path.endswith(
        "ManagedElement=A/_3gpp-nr-nrm-gnbdufunction:GNBDUFunction=1/_3gpp-nr-nrm-nrcelldu:NRCellDU=1/_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio=ddrf"
    )
    # 38 RBs used are a demand of 41, which 39% of 106 gives.
    assert body["_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio"][0]["attributes"] == {
        "resourceType": "PRB",
        "rRMPolicyMemberList": [{"mcc": "001", "mnc": "01", "sst": 1, "sd": "00000a"}],
        "rRMPolicyMaxRatio": 39,
    }
    assert [request.method for request in smo.requests] == ["GET", "GET", "PATCH", "PUT"]
    assert [rapp.metric("ddrf_rejected_messages_total", reason=why) for why in ("malformed", "missing_counter")] == [
        1,
        1,
    ]
    assert len(list(folder.iterdir())) == 3


def test_o1_is_not_ready_with_a_refused_secret_even_while_observing(smo, serve):
    smo.tokens = 1
    rapp = serve(FAST + f'observe_only = true\nsink = "o1"\n[o1]\nurl = "{smo.url}"\n' + SITE, ready=False)
    until(lambda: "status 401" in rapp.http.get("/readyz").text)
    smo.tokens = 0
    until(rapp.is_ready)
    assert {request.method for request in smo.requests} == {"GET"}


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('"securty.protocol" = "SSL"', "securty.protocol"),
        ('"security.protocol" = "TSL"', "TSL"),
        ('"bootstrap.servers" = "127.0.0.1:1"', "kafka.servers"),
    ],
)
def test_a_wrong_kafka_property_is_refused_by_the_check(setting, cause, ddrf, write):
    text = f'source = "kafka"\n[kafka]\nservers = "127.0.0.1:1"\n[kafka.properties]\n{setting}\n{SITE}'
    assert ddrf("config", "check", write("ddrf.toml", text)).refused(cause)
    sound = text.replace(setting, '"security.protocol" = "SASL_SSL"\n"sasl.mechanism" = "PLAIN"')
    assert ddrf("config", "check", write("ddrf.toml", sound)).status == 0


def test_kafka_waits_for_a_token_endpoint_that_is_down(smo, serve):
    smo.token_seconds = None
    sasl = '"security.protocol" = "SASL_PLAINTEXT"\n"sasl.mechanism" = "OAUTHBEARER"'
    ics = f'[ics]\nurl = "{smo.url}"\ntoken_url = "{smo.url}/token"\nclient_id = "me"\nclient_secret = "pw"\n'
    with socket.create_server(("127.0.0.1", 0)) as mute:
        kafka = f'[kafka]\nservers = "127.0.0.1:{mute.getsockname()[1]}"\n[kafka.properties]\n{sasl}\n'
        rapp = serve(f'source = "kafka"\n{kafka}{ics}{SITE}', ready=False)
        for seconds, problem in ((None, "no token"), (300, "no connection to Kafka")):
            smo.token_seconds = seconds
            until(lambda problem=problem: problem in rapp.http.get("/readyz").text)
        assert rapp.stop() == 0


def test_a_pin_that_no_percentage_can_express_is_refused_for_o1():
    cell = {"dn": f"ManagedElement=A,{DU}", "prbs": 273}
    site = SiteSettings(capacity={"rb": 9, "cpu": 9, "ue": 9}, sink="o1", enbs={"a": {"cell": cell, "min": {"rb": 2}}})
    for rb, ue in ((0, 0), (2, 1)):
        site.check_pin("a", rb, ue)
    with pytest.raises(InputError, match="1 RBs are less than any whole percentage of 273"):
        site.check_pin("a", 1, 1)


def test_pm_events_over_kafka_become_a1_policies(smo, serve, data):
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (kafka,) = producer.list_topics("ddrf-pm", timeout=30).brokers.values()
    more = f'[kafka]\nservers = "{kafka.host}:{kafka.port}"\n[ics]\nurl = "{smo.url}"'
    rapp = serve('source = "kafka"\n' + a1(smo, more=more))
    producer.produce("ddrf-pm", b"not a document", partition=0)
    producer.produce("ddrf-pm", event("A", objects(38)), partition=0)
    producer.produce("ddrf-pm", gzip.compress(event("B", objects(19))), partition=0, headers={"gzip": None})
    producer.flush(30)
    until(lambda: smo.rbs() == {"a": 41, "b": 21})
    assert rapp.metric("ddrf_rejected_messages_total", adapter="kafka") == 1
    assert rapp.metric("ddrf_adapter_up", adapter="mqtt") is None
    to_ics = [request for request in smo.requests if request.path.startswith("/data-consumer")]
    check_against_openapi(to_ics, data / "oran/pm/ics-api.json")
    jsonschema.validate(
        to_ics[0].body["job_definition"], json.loads((data / "oran/pm/typeSchemaPmData.json").read_text())
    )
    assert rapp.stop() == 0
