from collections import Counter
from contextlib import closing

from ddrf_rapp.control import steering
from ddrf_rapp.service.replicas import owner
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import Settings
from tests.support.processes import until

SITES = [f"site-{index}" for index in range(8)]
FLEET = "period = 0.1\nheadroom = false\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n" + "".join(
    f"[sites.{s}]\n" for s in SITES
)


def start(serve, count):
    return [
        serve(FLEET, f"replica-{i}", {"DDRF_REPLICAS": str(count), "DDRF_REPLICA": f"ddrf-{i}"}) for i in range(count)
    ]


def sites_of(rapp):
    return [site["id"] for site in rapp.http.get("/api/v1/sites").json()["sites"]]


def test_the_hash_is_even_stable_and_moves_few_sites():
    names = [f"site-{index}" for index in range(3000)]
    assert all(900 < count < 1100 for count in Counter(owner(name, 3) for name in names).values())
    assert {owner(name, 4) for name in names if owner(name, 4) != owner(name, 3)} == {3}
    assert [owner(name, 3) for name in SITES] == [2, 0, 0, 0, 0, 1, 1, 1]  # in every release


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


def test_changing_the_count_in_mid_hand_over_keeps_the_invariant_and_seq(serve, connect):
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


def test_a_replica_forgets_the_state_of_sites_that_have_moved_away_and_of_no_others(tmp_path):
    given = {"state_dir": tmp_path, "capacity": {"rb": 1, "cpu": 1, "ue": 1}, "sites": {site: {} for site in SITES}}
    with closing((alone := Service(Settings(**given))).store) as store:
        for runner in alone.runners.values():
            runner.act(steering.resume, "a test, to store its state")
        assert all(map(store.load, SITES))
    with closing(Service(Settings(**given, replicas=3)).store) as store:
        assert [site for site in SITES if store.load(site)] == SITES[1:5]
