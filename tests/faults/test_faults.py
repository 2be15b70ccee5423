import pytest

from ddrf_rapp.control import demand, overloads, rollout, samples
from ddrf_rapp.control.capacity import FreeCapacity
from ddrf_rapp.control.holding import Holding
from ddrf_rapp.control.state import Overrides
from tests.faults.__main__ import failure, soak, soak_servers
from tests.faults.servers import Server
from tests.faults.world import World

REPEATS = Holding.needs_repeating


def test_the_invariant_holds_and_nearly_every_enb_has_its_fair_share():
    assert soak(range(100), jobs=1)


@pytest.mark.parametrize("first", [0, 20])
def test_an_ordinary_server_is_not_worse_off_than_without_the_rapp(first):
    assert soak_servers(range(first, first + 20), jobs=1)


def test_it_fails_if_a_cut_is_never_taken_back(monkeypatch):
    assert failure(29, Server) is None
    monkeypatch.setattr(overloads.Overloads, "_age", lambda *_: None)
    monkeypatch.setattr(overloads.Overloads, "_give_up", lambda *_: None)
    monkeypatch.setattr(overloads.Overloads, "forget", lambda *_: None)
    assert "still cutting" in failure(29, Server)


def test_it_fails_if_the_cores_are_used_too_cautiously(monkeypatch):
    monkeypatch.setattr(overloads.Overloads, "usable", lambda _, cpu: 0.85 * cpu)
    assert "behind doing nothing" in failure(7, Server)


@pytest.mark.parametrize("seed", [7075, 9022])
def test_a_stopped_enb_that_only_seems_to_fit_keeps_out_none_that_does(seed):
    assert failure(seed) is None


@pytest.mark.parametrize("seed", [1578, 8722, 9674, 5140, 5706, 6082, 3738, 4530, 8749])
def test_no_wrong_cost_or_old_demand_keeps_the_cores_overloaded(seed):
    assert failure(seed) is None


def test_a_seed_replays_exactly():
    stories = [], []
    for story in stories:
        World(7, lambda *event, story=story: story.append(event)).run()
    assert stories[0] == stories[1] != []


def test_it_fails_without_the_rollout_rule(monkeypatch):
    def all_at_once(site, capacity, _):
        moving = [
            (name, each.target) for name, each in site.members.items() if each.target and rollout._is_moving(each)
        ]
        return moving if capacity else []

    monkeypatch.setattr(rollout, "_next_steps", all_at_once)
    assert sum("eNBs hold" in (failure(seed) or "") for seed in range(20)) >= 15


def test_it_fails_if_the_rollout_overlooks_the_carriers(monkeypatch):
    monkeypatch.setattr(FreeCapacity, "open_to", lambda room, _: room.site)
    assert any("RBs of a cell" in (failure(seed) or "") for seed in range(100))


def test_it_fails_if_a_stopped_enb_is_forgotten(monkeypatch):
    monkeypatch.setattr(Holding, "is_told_to_stop", False)
    assert "would fit, and is not running" in failure(6)


def test_it_fails_if_a_lost_acknowledgement_is_never_asked_for_again(monkeypatch):
    """Calling an eNB back brings a new acknowledgement, so these sites are too small for that."""
    draw = World.draw_capacity
    monkeypatch.setattr(World, "draw_capacity", lambda world: draw(world)._replace(cpu=15 * len(world.enbs)))
    monkeypatch.setattr(Holding, "needs_repeating", lambda *_: False)
    assert "still counts as holding" in failure(553)
    monkeypatch.setattr(Holding, "needs_repeating", REPEATS)
    assert failure(553) is None


def test_it_fails_if_an_old_capacity_is_believed(monkeypatch):
    def believed(overrides, capacity, *_):
        return overrides.model_copy(update={"capacity": capacity})

    monkeypatch.setattr(Overrides, "after_announcement", believed)
    assert "eNBs hold" in failure(13)


def test_it_fails_if_use_is_taken_for_demand(monkeypatch, capsys):
    def as_demand(report, cost, *_):
        return samples.Sample(report.rb or report.rb_used or report.rb_dl or 0, report.ue, cost)

    assert soak(range(25), jobs=1)
    monkeypatch.setattr(demand, "sample_of", as_demand)
    assert not soak(range(25), jobs=1)
    assert "25 seeds, 0 failed" in capsys.readouterr().out.splitlines()[-2]
