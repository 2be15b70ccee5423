import pytest

from ddrf_rapp.control.handover import ledger
from tests.faults.__main__ import failure
from tests.faults.world import World


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_the_invariant_holds_and_budgets_settle(first):
    assert [each for each in map(failure, range(first, first + 50)) if each] == []


def test_a_seed_replays_exactly():
    stories = [], []
    for story in stories:
        World(7, lambda *event, story=story: story.append(event)).run()
    assert stories[0] == stories[1] != []


def test_it_fails_without_the_hand_over_rule(monkeypatch):
    def all_at_once(targets, holdings, capacity, overuse):
        changed = [
            t for name, t in targets.items() if name not in holdings or holdings[name].budget.amounts != t.amounts
        ]
        return changed if capacity else []

    monkeypatch.setattr(ledger, "next_budgets", all_at_once)
    assert sum("eNBs hold" in (failure(seed) or "") for seed in range(20)) >= 15
