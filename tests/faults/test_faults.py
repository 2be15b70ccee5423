import pytest

from ddrf_rapp.control import overloads, rollout, samples
from ddrf_rapp.control.capacity import FreeCapacity
from ddrf_rapp.control.holding import Holding
from ddrf_rapp.control.state import Overrides
from tests.faults.__main__ import failure, soak_servers
from tests.faults.servers import Server
from tests.faults.world import World

REPEATS = Holding.needs_repeating


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_the_invariant_holds_and_every_enb_that_fits_gets_its_share(first):
    assert [each for each in map(failure, range(first, first + 25)) if each] == []


@pytest.mark.parametrize("first", [0, 20])
def test_an_ordinary_server_is_not_worse_off_than_without_the_rapp(first):
    assert soak_servers(range(first, first + 20), jobs=1)


def test_it_fails_if_a_cut_is_never_taken_back(monkeypatch):
    assert failure(93, Server) is None
    monkeypatch.setattr(overloads.Overloads, "_age", lambda *_: None)
    monkeypatch.setattr(overloads.Overloads, "_give_up", lambda *_: None)
    monkeypatch.setattr(overloads.Overloads, "forget", lambda *_: None)
    assert "still cutting" in failure(93, Server)


def test_it_fails_if_the_cores_are_used_too_cautiously(monkeypatch):
    monkeypatch.setattr(overloads.Overloads, "usable", lambda _, cpu: 0.85 * cpu)
    assert any("behind doing nothing" in (failure(seed, Server) or "") for seed in range(40))


def test_an_enb_that_lacks_only_ue_slots_is_not_kept_on_an_old_budget_of_one_rb():
    assert failure(1300) is None


def test_a_seed_replays_exactly():
    stories = [], []
    for story in stories:
        World(7, lambda *event, story=story: story.append(event)).run()
    assert stories[0] == stories[1] != []


def test_it_fails_without_the_hand_over_rule(monkeypatch):
    def all_at_once(site, capacity, _):
        moving = [
            (name, each.target) for name, each in site.members.items() if each.target and rollout._is_moving(each)
        ]
        return moving if capacity else []

    monkeypatch.setattr(rollout, "_next_steps", all_at_once)
    assert sum("eNBs hold" in (failure(seed) or "") for seed in range(20)) >= 15


def test_it_fails_if_the_hand_over_overlooks_the_carriers(monkeypatch):
    monkeypatch.setattr(FreeCapacity, "open_to", lambda room, _: room.site)
    assert any("RBs of a cell" in (failure(seed) or "") for seed in range(100))


def test_it_fails_if_a_stopped_enb_is_forgotten(monkeypatch):
    monkeypatch.setattr(Holding, "is_told_to_stop", False)
    assert any("would fit, and is not running" in (failure(seed) or "") for seed in range(100))


def test_it_fails_if_a_lost_acknowledgement_is_never_asked_for_again(monkeypatch):
    """Calling an eNB back brings a new acknowledgement, so these sites are too small for that."""
    draw = World.draw_capacity
    monkeypatch.setattr(World, "draw_capacity", lambda world: draw(world)._replace(cpu=15 * len(world.enbs)))
    monkeypatch.setattr(Holding, "needs_repeating", lambda *_: False)
    seed = next(seed for seed in range(100) if "still counts as holding" in (failure(seed) or ""))
    monkeypatch.setattr(Holding, "needs_repeating", REPEATS)
    assert failure(seed) is None


def test_it_fails_if_an_old_capacity_is_believed(monkeypatch):
    def believed(overrides, capacity, *_):
        return overrides.model_copy(update={"capacity": capacity})

    monkeypatch.setattr(Overrides, "after_announcement", believed)
    assert any("eNBs hold" in (failure(seed) or "") for seed in range(100))


def test_it_fails_if_use_is_taken_for_demand(monkeypatch):
    monkeypatch.setattr(samples, "_from_use", lambda r, *_: (r.rb_used, r.ue, False))
    assert any("and could" in (failure(seed) or "") for seed in range(100))
