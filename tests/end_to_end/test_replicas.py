from collections import Counter
from contextlib import closing

from ddrf_rapp.control import steering
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import Settings, owner
from tests.support.operating import TOKEN
from tests.support.processes import until

SITES = [f"site-{index}" for index in range(10)]
FLEET = "period = 0.1\nheadroom = false\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n" + "".join(
    f"[sites.{s}]\n" for s in SITES
)


def start(serve, count):
    return [
        serve(
            FLEET, f"replica-{i}", {"DDRF_REPLICAS": str(count), "DDRF_REPLICA": f"ddrf-{i}", "DDRF_HTTP__TOKEN": TOKEN}
        )
        for i in range(count)
    ]


def actions(rapp, site):
    return rapp.http.get(f"/api/v1/sites/{site}/history?kind=action").json()["entries"]


def sites_of(rapp):
    return [site["id"] for site in rapp.http.get("/api/v1/sites").json()["sites"]]


def test_the_hash_is_even_stable_and_moves_few_sites():
    names = [f"site-{index}" for index in range(3000)]
    assert all(900 < count < 1100 for count in Counter(owner(name, 3) for name in names).values())
    assert {owner(name, 4) for name in names if owner(name, 4) != owner(name, 3)} == {3}
    assert [owner(name, 3) for name in SITES[:8]] == [2, 0, 0, 0, 0, 1, 1, 1]  # in every release


def test_each_site_has_one_owner_and_a_death_leaves_the_others_alone(serve, connect):
    first, second = start(serve, 2)
    assert sorted(sites_of(first) + sites_of(second)) == SITES
    orphan, kept = connect(sites_of(first)[0]), connect(sites_of(second)[0])
    for enbs in (orphan, kept):
        enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    assert first.metric("ddrf_reports_total", site=kept.site) is None
    first.kill()
    orphan.report("a", 5)
    kept.settle_on({"a": 50, "b": 50}, a=90, b=90)
    assert orphan.rbs() == {"a": 90, "b": 10}


def test_changing_the_count_in_mid_rollout_keeps_the_invariant_and_seq(serve, connect):
    enbs = connect(next(site for site in SITES if owner(site, 2) == 1))
    replicas = start(serve, 1)
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    applied = enbs.seq("a")

    def report_without_applying():
        enbs.report("a", 90, applied=applied)
        enbs.report("b", 90, applied=enbs.seq("b"))

    until(lambda: report_without_applying() or enbs.rbs()["a"] == 50)
    for count in (2, 1):  # away, and back to a store that has seen the site before
        assert [replica.stop() for replica in replicas] == [0] * len(replicas)
        replicas = start(serve, count)
        until(
            lambda last=replicas[-1]: (
                report_without_applying() or last.metric("ddrf_decisions_total", site=enbs.site) > 10
            )
        )
        assert enbs.rbs()["b"] == 10
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=90)
    seqs = [budget["seq"] for enb, budget, _ in enbs.received if enb == "a"]
    assert seqs == sorted(seqs)


def test_growing_from_two_replicas_to_three_by_the_manual_loses_nothing(serve, connect, ddrf, monkeypatch, tmp_path):
    moving = {owner(site, 2): site for site in SITES if owner(site, 3) == 2}
    assert len(moving) == 2, "the new replica must take a site from each of the others"
    pinned, observed = connect(moving[0]), connect(moving[1])
    old = start(serve, 2)
    for enbs in (pinned, observed):
        enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    monkeypatch.setenv("DDRF_HTTP__TOKEN", TOKEN)
    assert ddrf("pin", pinned.site, "a", "--rb", 30, "--ue", 2, "--until", "1h", "--url", old[0].url).status == 0
    assert ddrf("observe", observed.site, "--url", old[1].url).status == 0
    pinned.settle_on({"a": 30, "b": 10}, a=90, b=10)
    history = actions(old[0], pinned.site), actions(old[1], observed.site)

    for index, replica in enumerate(old):
        assert ddrf("store", "backup", tmp_path / f"ddrf-{index}.sqlite3", "--url", replica.url).status == 0
    assert [replica.stop() for replica in old] == [0, 0]
    with monkeypatch.context() as patch:
        for name, value in {"REPLICAS": 3, "REPLICA": 2, "STATE_DIR": tmp_path / "replica-2/state"}.items():
            patch.setenv(f"DDRF_{name}", str(value))
        backups = ["--from", tmp_path / "ddrf-0.sqlite3", "--from", tmp_path / "ddrf-1.sqlite3"]
        assert "has 2 of the 2 site(s)" in ddrf("store", "recover", "--config", old[0].config, *backups).out
    *_, new = start(serve, 3)

    assert (actions(new, pinned.site), actions(new, observed.site)) == history
    assert [[entry["action"] for entry in each] for each in history] == [["pin"], ["observe"]]
    pinned.settle_on({"a": 30, "b": 70}, a=90, b=90)
    until(
        lambda: (
            observed.report("a", 5) or new.metric("ddrf_enb_target", site=observed.site, enb="a", resource="rb") == 5
        )
    )
    assert observed.rbs() == {"a": 90, "b": 10}


def test_a_replica_forgets_the_state_of_sites_that_have_moved_away_and_of_no_others(tmp_path):
    given = {"state_dir": tmp_path, "capacity": {"rb": 1, "cpu": 1, "ue": 1}, "sites": {site: {} for site in SITES}}
    with closing((alone := Service(Settings(**given))).store) as store:
        for runner in alone.runners.values():
            runner.act(lambda site: steering.resume(site, real_time()), "a test, to store its state")
        assert all(map(store.load, SITES))
    with closing(Service(Settings(**given, replicas=3)).store) as store:
        assert [site for site in SITES if store.load(site)] == [site for site in SITES if owner(site, 3) == 0]
