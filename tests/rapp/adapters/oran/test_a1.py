import json
import shutil

import jsonschema
import pytest

from ddrf_rapp.adapters.a1 import seq_in_force
from ddrf_rapp.adapters.http import cause_in
from tests.rapp.adapters.oran.sites import a1, demand
from tests.support.processes import ROOT, until
from tests.support.smo import check_against_openapi

POLICY_TYPE = json.loads((ROOT / "deploy/a1/DDRF_Budget_1.0.0.json").read_text())
API = {
    "pms": ("pms-api-v2.json", ""),
    "std": ("a1p-std-2.0.0.yaml", "/A1-P/v2"),
    "osc": ("a1p-osc-2.1.0.yaml", ""),
    "mediator": ("ric-plt-a1-mediator.swagger.yaml", ""),
}
TOKEN = {"DDRF_HTTP__TOKEN": "t0ken"}


def settle(smo, enbs, **rbs):
    until(lambda: demand(enbs, **rbs) or smo.a1.rbs() == rbs)


def start_a_rollout(smo, enbs):
    settle(smo, enbs, a=90, b=10)
    smo.a1.enforcing = False
    until(lambda: demand(enbs, a=90, b=90) or smo.a1.rbs()["a"] == 50)


@pytest.mark.parametrize(("api", "tells_seq"), [*((api, False) for api in API), ("pms", True)])
def test_growth_waits_until_the_cut_is_enforced_and_a_withdrawal_leaves_no_policy(
    api, tells_seq, smo, serve, connect, data
):
    smo.a1.tells_seq = tells_seq
    rapp, enbs = serve(a1(smo, api), env=TOKEN), connect()
    start_a_rollout(smo, enbs)
    rapp.await_decisions(5)
    assert smo.a1.rbs()["b"] == 10
    smo.a1.enforce_all()
    until(lambda: smo.a1.rbs()["b"] == 50 and len(smo.a1.policies) == 2)
    for policy in smo.a1.policies.values():
        jsonschema.validate(policy, POLICY_TYPE["policySchema"])
    rapp.http.post("/api/v1/sites/lab/withdraw", headers={"Authorization": "Bearer t0ken"}).raise_for_status()
    until(lambda: rapp.metric("ddrf_site_enbs_limited") == 0)
    assert not smo.a1.policies
    assert not enbs.received
    check_against_openapi(smo.requests, data / "oran/a1" / API[api][0], API[api][1])


@pytest.mark.parametrize(
    ("seq", "believed"),
    [
        *((each, 1_766_000_000_000) for each in (1_766_000_000_000, 1.766e12, "1.766E12", "1766000000000")),
        *((each, 0) for each in (None, True, "soon", 1.5, -1, float("nan"), float("inf"), 1e300, [7], {})),
    ],
)
def test_a_seq_counts_by_its_value_and_an_unreadable_one_for_nothing(seq, believed):
    assert seq_in_force({"enforceStatus": "ENFORCED", "seq": seq}, newest=1_766_000_000_500) == believed


@pytest.mark.parametrize("api", ["pms", "mediator"])
def test_policies_are_enough_to_resume_from_after_a_lost_store(api, smo, serve, connect):
    rapp, enbs = serve(a1(smo, api)), connect()
    start_a_rollout(smo, enbs)
    rapp.kill()
    shutil.rmtree(rapp.state)
    rapp.start()
    until(lambda: demand(enbs, a=90, b=90) or rapp.metric("ddrf_decisions_total") > 10)
    assert smo.a1.rbs()["b"] == 10


def test_a_locked_ric_blocks_no_decision_lets_nobody_grow_and_then_gets_only_the_newest(smo, serve, connect):
    rapp, enbs = serve(a1(smo)), connect()
    until(lambda: demand(enbs, a=90, b=10) or smo.a1.rbs() == {"a": 90, "b": 10})
    smo.a1.locked = {"ric1"}
    for rb in (80, 70, 60):
        demand(enbs, a=rb, b=40)
        rapp.await_decisions(3)
    until(lambda: "status 423 Locked: Near-RT RIC: is not operational, id: ric1" in rapp.http.get("/readyz").text)
    assert rapp.metric("ddrf_enb_budget", enb="b", resource="rb") == 10
    smo.a1.locked, before = set(), len(smo.requests)
    until(lambda: smo.a1.rbs() == {"a": 60, "b": 40})
    sent = [
        r.body["policy_data"]["budget"]
        for r in smo.requests[before:]
        if r.method == "PUT" and r.path.endswith("/policies")
    ]
    # Until a's cut is applied, b's newest budget says that it is capped at 10. That may or may not get through first.
    assert [(budget["rb"], budget["state"]) for budget in sent if budget["rb"] != 10] == [(60, "full"), (40, "full")]


def test_policies_are_recreated_after_expiry_with_a_new_oauth_token(smo, serve, connect):
    serve(a1(smo, more=f'token_url = "{smo.url}/token"\nclient_id = "me"\nclient_secret = "pw"'))
    enbs = connect()
    until(lambda: demand(enbs, a=20, b=10) or smo.a1.rbs() == {"a": 20, "b": 10})
    assert smo.requests[0][::3] == ("POST", "grant_type=client_credentials")
    assert smo.requests[0].headers["Authorization"] == "Basic bWU6cHc="
    smo.tokens += 1  # revokes ours
    smo.a1.expire()
    until(lambda: smo.a1.rbs() == {"a": 20, "b": 10} and smo.a1.services == {"ddrf-rapp"})


@pytest.mark.parametrize("old_ric", ["up", "down"])
def test_a_cell_that_has_moved_to_another_ric_gets_a_new_policy(old_ric, smo, serve, connect):
    rapp, enbs = serve(a1(smo)), connect()
    settle(smo, enbs, a=20, b=10)
    rapp.kill()
    smo.a1.locked = {"ric1"} if old_ric == "down" else set()
    rapp.config.write_text(a1(smo).replace("ric1", "ric2"))
    rapp.start()
    settle(smo, enbs, a=30, b=15)
    smo.a1.locked = set()
    settle(smo, enbs, a=35, b=20)
    until(lambda: [smo.a1.rics[name] for name in smo.a1.policies.copy()] == ["ric2", "ric2"])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"type": "about:blank", "status": 404, "detail": "Near-RT RIC not found"}', "Near-RT RIC not found"),
        ('{"errors": {"error": [{"error-tag": "x", "error-message": "No mount point"}]}}', "No mount point"),
        ('{"error": "invalid_client", "error_description": "wrong secret hunter2"}', "wrong secret ***"),
        ("refused Authorization: Bearer abc.def-12345 for\n\x1b[2Jyou", "refused Authorization: *** for [2Jyou"),
        ('"no route to http://me:pw@ric/a1?token=abc"', "no route to http://***@ric/a1?***"),
        ("<html><h1>502 Bad Gateway</h1></html>", ""),
    ],
)
def test_a_refusal_gives_the_peers_cause_and_no_secret(body, cause):
    assert cause_in(body, secrets=["hunter2", ""]) == cause
